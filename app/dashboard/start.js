// From a file to a stream: how it was read, a few questions, and the spec that they make.

import { newKey, request, streamPath } from "./api.js";
import { askForToken, createStream, onSubmit } from "./dialogs.js";
import { $, figure, fillTable, sentence } from "./view.js";

const SHOWN_COLUMNS = 6;

export function setUpStart(select) {
  let advice;
  let content; // once the user has said what the file holds
  let asked = 0;
  const form = onSubmit("start-dialog", async ({ file, stream, spec }) => {
    if (!advice) throw new Error(form.querySelector(".error").textContent || "Choose a file first.");
    const [name, body, query] = [stream.value, file.files[0], new URLSearchParams(advice.options)];
    const path = streamPath(name);
    await createStream(name, spec.value);
    try {
      await request(`${path}/samples?${query}`, { method: "POST", body, headers: { "Idempotency-Key": newKey() } });
    } catch (failure) {
      // A refusal stored nothing, so the name may be used again. After any other failure, it may have.
      if (failure.status < 500) await request(path, { method: "DELETE" });
      throw failure;
    }
    await request(`${path}/replay`, { method: "POST" });
    select(name);
  });
  const fields = form.elements;

  async function look(mayAsk = true) {
    const given = [...fields.reading.elements].filter(({ value }) => value).map(({ name, value }) => [name, value]);
    const query = new URLSearchParams(content ? [...given, ["content", content]] : given);
    const [error, mine] = [form.querySelector(".error"), ++asked];
    if (!fields.file.files[0]) return;
    advice = undefined;
    error.textContent = "";
    form.querySelector(".primary").disabled = true;
    const answer = await request(`advice?${query}`, { method: "POST", body: fields.file.files[0] }).catch((failure) => failure);
    if (mine !== asked) return;
    form.querySelector(".primary").disabled = false;
    if (answer instanceof Error) {
      error.textContent = answer.message;
      $("start-reading").open = true;
      return mayAsk && [401, 403].includes(answer.status) && askForToken();
    }
    showFound((advice = answer));
    fields.content.value = advice.content;
    writeSpec();
  }

  function writeSpec() {
    if (!advice) return;
    const [spec, isShop] = [structuredClone(advice.spec), advice.content === "demand"];
    Object.assign(fields.shop, { hidden: !isShop, disabled: !isShop });
    Object.assign(fields.market, { hidden: isShop, disabled: isShop });
    const number = (name) => fields[name].valueAsNumber;
    if (isShop) Object.assign(spec.cost, { holding: number("holding"), shortage: number("shortage") });
    if (!isShop && number("upper") < 100) spec.decision = { upper: number("upper") / 100 };
    if (!isShop && number("fee") > 0) spec.trading = { cost: number("fee") / 1e4 };
    const lines = Object.entries(spec).map(([key, value]) => `  "${key}": ${JSON.stringify(value)}`);
    fields.spec.value = `{\n${lines.join(",\n")}\n}`;
  }

  function open() {
    form.reset();
    [advice, asked, form.querySelector(".primary").disabled] = [undefined, asked + 1, false];
    $("start-found").hidden = true;
    form.querySelector(".error").textContent = "";
    if (!$("start-dialog").open) $("start-dialog").showModal();
  }

  fields.file.onchange = () => {
    $("start-found").hidden = true;
    const stem = fields.file.files[0]?.name.replace(/\.[^.]*$/, "") ?? "";
    fields.stream.value = stem.replace(/[^\w.-]+/g, "-").replace(/^[\W_]+/, "").slice(0, 64) || "mine";
    content = undefined;
    look();
  };
  fields.content.onchange = () => {
    content = fields.content.value;
    look();
  };
  $("token-dialog").addEventListener("close", () => $("start-dialog").open && !advice && look(false));
  fields.reading.onchange = () => look();
  fields.shop.oninput = fields.market.oninput = writeSpec;
  $("open-start").onclick = $("drop").onclick = open;
  const isForStart = (event) => event.dataTransfer.types.includes("Files") && !$("samples-dialog").open && !form.querySelector("[data-close]").disabled;
  addEventListener("dragover", (event) => isForStart(event) && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!isForStart(event)) return;
    event.preventDefault();
    open();
    fields.file.files = event.dataTransfer.files;
    fields.file.onchange();
  });
}

function showFound({ summary, notes, questions, columns, last_rows: rows, last_dates: dates }) {
  const names = columns ?? rows[0].map((_, i) => `column ${i + 1}`);
  const cut = (cells) => [...cells.slice(0, SHOWN_COLUMNS), ...(cells.length > SHOWN_COLUMNS ? ["…"] : [])];
  fillTable($("start-rows"), [["last rows", ...cut(names)], ...rows.map((row, k) => [dates?.[k] ?? "", ...cut(row.map(figure))])]);
  $("start-summary").textContent = sentence(summary);
  $("start-notes").textContent = [...questions, ...notes].map(sentence).join(" ");
  $("start-found").hidden = false;
}
