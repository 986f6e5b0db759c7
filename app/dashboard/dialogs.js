// Creating a stream, adding samples and entering a token.

import { request, setToken, streamPath } from "./api.js";
import { $, columnNames, fillSelect, toast } from "./view.js";

function onSubmit(id, action) {
  const dialog = $(id);
  const form = dialog.querySelector("form");
  const [error, button] = [form.querySelector(".error"), form.querySelector(".primary")];
  dialog.querySelector("[data-close]").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      await action(form.elements);
      error.textContent = "";
      form.reset();
      dialog.close();
    } catch (failure) {
      error.textContent = failure.message;
      if ([401, 403].includes(failure.status)) askForToken();
    } finally {
      button.disabled = false;
    }
  };
  return form;
}

export function askForToken() {
  if (!$("token-dialog").open) $("token-dialog").showModal();
}

export function setUpDialogs(currentStream, select) {
  onSubmit("token-dialog", async ({ token }) => {
    setToken(token.value.trim());
    await request("streams");
    select();
  });
  setUpCreate(select);
  setUpSamples(currentStream);
}

function setUpCreate(select) {
  const form = onSubmit("create-dialog", async ({ stream, spec }) => {
    const { items } = await request("streams");
    if (items.some(({ name }) => name === stream.value)) throw new Error(`${stream.value} already exists.`);
    await request(streamPath(stream.value), { method: "PUT", body: spec.value });
    select(stream.value);
  });
  const { example, own, spec } = form.elements;
  let examples = {};
  example.onchange = own.onchange = () => {
    const chosen = structuredClone(examples[example.value]);
    own.disabled = chosen.cost.kind === "quadratic";
    if (own.checked && !own.disabled) {
      // Everything that is written out per column goes with the example's columns.
      for (const key of ["columns", "dimension", "decision"]) delete chosen[key];
      for (const key of ["holding", "shortage"]) if (key in chosen.cost) chosen.cost[key] = chosen.cost[key][0];
    }
    const lines = Object.entries(chosen).map(([key, value]) => `  "${key}": ${JSON.stringify(value)}`);
    spec.value = `{\n${lines.join(",\n")}\n}`;
  };
  $("open-create").onclick = async () => {
    try {
      examples = await request("examples");
    } catch (failure) {
      return failure.status === 401 ? askForToken() : toast(failure.message);
    }
    fillSelect(example, Object.keys(examples));
    example.value = "mean-cvar";
    example.onchange();
    $("create-dialog").showModal();
  };
}

function setUpSamples(currentStream) {
  let key;
  const form = onSubmit("samples-dialog", async ({ rows, file, prices, skip_missing, decimal }) => {
    const query = new URLSearchParams({ prices: prices.checked, skip_missing: skip_missing.checked });
    if (decimal.value) query.set("decimal", decimal.value);
    const { accepted, notes = [] } = await request(`${streamPath(currentStream().name)}/samples?${query}`, {
      method: "POST",
      body: file.files[0] ?? rows.value,
      headers: { "Idempotency-Key": key },
    });
    toast([`Stored ${accepted} samples`, ...notes].join("; "));
  });
  $("open-samples").onclick = $("empty-add").onclick = () => {
    if (!currentStream()) return toast("Create a stream first.");
    // One key per opening, so that pressing Send again after a lost answer adds nothing twice.
    key = crypto.getRandomValues(new Uint32Array(4)).join("-");
    form.elements.rows.placeholder = columnNames(currentStream()).join(",");
    $("samples-dialog").showModal();
  };
}
