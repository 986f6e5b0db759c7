// Creating a stream, adding samples, giving a position and entering a token.

import { newKey, request, setToken, streamPath } from "./api.js";
import { entryNames } from "./decision.js";
import { $, columnNames, fillSelect, toast } from "./view.js";

const REPLAY_FROM = 30;

export const attempt = (action) =>
  action().catch((failure) => ([401, 403].includes(failure.status) ? askForToken() : toast(failure.message)));

export async function createStream(name, spec) {
  const { items } = await request("streams");
  if (items.some((stream) => stream.name === name)) throw new Error(`${name} already exists.`);
  await request(streamPath(name), { method: "PUT", body: spec });
}

export function onSubmit(id, action) {
  const dialog = $(id);
  const form = dialog.querySelector("form");
  const [error, button] = [form.querySelector(".error"), form.querySelector(".primary")];
  const cancel = dialog.querySelector("[data-close]");
  cancel.onclick = () => dialog.close();
  // A request that has left cannot be taken back.
  dialog.oncancel = (event) => cancel.disabled && event.preventDefault();
  form.onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = cancel.disabled = true;
    try {
      await action(form.elements);
      error.textContent = "";
      form.reset();
      dialog.close();
    } catch (failure) {
      error.textContent = failure.message;
      if ([401, 403].includes(failure.status)) askForToken();
    } finally {
      button.disabled = cancel.disabled = false;
    }
  };
  return form;
}

export function askForToken() {
  if (!$("token-dialog").open) $("token-dialog").showModal();
}

export function setUpDialogs(watched, select, runReplay) {
  onSubmit("token-dialog", async ({ token }) => {
    setToken(token.value.trim());
    await request("streams");
    select();
  });
  setUpCreate(select);
  setUpSamples(() => watched().stream, runReplay);
  setUpPosition(watched);
}

function setUpPosition(watched) {
  const form = onSubmit("position-dialog", async ({ position }) => {
    const entries = position.value.split("\n").filter((line) => line.trim()).map((line) => {
      const [, name, amount] = line.match(/^(.*?)[\s,;=]+([^\s,;=]+)\s*$/) ?? [];
      if (!Number.isFinite(Number(amount))) throw new Error(`Cannot read “${line}”.`);
      return [name, Number(amount)];
    });
    const held = watched().current.columns ? Object.fromEntries(entries) : entries.map(([, amount]) => amount);
    await request(`${streamPath(watched().stream.name)}/position`, { method: "PUT", body: JSON.stringify({ position: held }) });
  });
  $("open-position").onclick = () => {
    const { current } = watched();
    form.elements.position.value = entryNames(current).map((name, i) => `${name} ${current.decision[i]}`).join("\n");
    $("position-dialog").showModal();
  };
}

function setUpCreate(select) {
  const form = onSubmit("create-dialog", async ({ stream, spec }) => {
    await createStream(stream.value, spec.value);
    select(stream.value);
  });
  const { example, own, spec } = form.elements;
  let examples = {};
  example.onchange = own.onchange = () => {
    const chosen = structuredClone(examples[example.value]);
    own.disabled = Object.values(chosen.cost).some((value) => Array.isArray(value?.[0])); // its matrices fix the columns
    if (own.checked && !own.disabled) {
      // Everything that is written out per column goes with the example's columns.
      for (const key of ["columns", "dimension", "decision"]) delete chosen[key];
      for (const key of ["holding", "shortage"]) if (key in chosen.cost) [chosen.cost[key]] = [chosen.cost[key]].flat();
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
    example.value = "stocks";
    example.onchange();
    $("create-dialog").showModal();
  };
}

function setUpSamples(currentStream, runReplay) {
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
    if (accepted >= REPLAY_FROM) attempt(runReplay);
  });
  $("open-samples").onclick = $("empty-add").onclick = () => {
    if (!currentStream()) return toast("Create a stream first.");
    // One key per opening, so that pressing Send again after a lost answer adds nothing twice.
    key = newKey();
    form.elements.rows.placeholder = columnNames(currentStream()).join(",");
    $("samples-dialog").showModal();
  };
}
