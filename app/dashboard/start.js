// From a file to a stream: how it was read, a few questions, and the spec that they make.

import { newKey, request, streamPath } from "./api.js";
import { createStream } from "./create.js";
import { askForToken, needsToken, onSubmit, open, showError } from "./dialog.js";
import { $, fillTable } from "./dom.js";
import { figure, sentence, specText } from "./format.js";
import { addReadingOptions, readingOptions } from "./reading.js";
import { chosenLayout, rolesIn, showRoles } from "./roles.js";
import { remember } from "./state.js";

const SHOWN_COLUMNS = 5;
const SAID_BY_A_LAYOUT = ["columns", "long", "transpose", "fill"];

export function setUpStart(connect) {
  let advice, lines, proposed;
  let chosen = {}; // what the user has said of the content and the layout
  let asked = 0;
  const form = onSubmit("start-dialog", async ({ file, stream, spec }) => {
    if (!advice) throw new Error(form.querySelector(".error").textContent || "Choose a file first.");
    const [name, body, path] = [stream.value, file.files[0], streamPath(stream.value)];
    const options = Object.entries(advice.options).filter(([key]) => !(advice.spec.layout && SAID_BY_A_LAYOUT.includes(key)));
    await createStream(name, spec.value);
    try {
      await request(`${path}/samples?${new URLSearchParams(options)}`, { method: "POST", body, headers: { "Idempotency-Key": newKey() } });
    } catch (failure) {
      // A refusal stored nothing, so the name may be used again. After any other failure, it may have.
      if (failure.status < 500) await request(path, { method: "DELETE" });
      throw failure;
    }
    remember("reading", name, Object.fromEntries(options));
    await request(`${path}/replay`, { method: "POST" });
    connect(name);
  });
  const [fields, submit] = [form.elements, form.querySelector(".primary")];
  addReadingOptions(fields.reading);

  async function look() {
    const [body, mine] = [fields.file.files[0], ++asked];
    if (!body) return;
    const query = new URLSearchParams({ ...readingOptions(fields.reading), ...chosen });
    [advice, submit.disabled] = [undefined, true];
    showError(form);
    const answer = await request(`advice?${query}`, { method: "POST", body }).catch((failure) => failure);
    if (mine !== asked) return;
    submit.disabled = false;
    advice = answer instanceof Error ? undefined : answer;
    if (!chosen.layout) showLines((advice ?? answer.problem)?.file);
    $("start-found").hidden = !advice;
    if (advice) return showFound();
    showError(form, answer.message);
    if (needsToken(answer)) askForToken();
    else if (!lines) $("start-reading").open = true;
  }

  function showLines(found) {
    [lines, proposed] = [found, advice?.spec.layout];
    $("start-lines").hidden = !lines;
    fields.across.checked = Boolean(proposed?.across);
    if (lines) showRoles($("start-roles"), lines, rolesIn(lines[0], advice), fields.across.checked);
  }

  function showFound() {
    const { summary, notes, questions, columns, last_rows: rows, last_dates: dates } = advice;
    const names = columns ?? rows[0].map((_, i) => `column ${i + 1}`);
    const cut = (cells) => [...cells.slice(0, SHOWN_COLUMNS), ...(cells.length > SHOWN_COLUMNS ? ["…"] : [])];
    const samples = rows.map((row, k) => [dates?.[k] ?? "", ...cut(row.map((value) => figure(value)))]);
    fillTable($("start-rows"), [["last samples", ...cut(names)], ...samples]);
    $("start-summary").textContent = sentence(summary);
    $("start-notes").textContent = [...questions, ...notes].map(sentence).join(" ");
    fields.content.value = advice.content;
    if (!fields.step.value && [...advice.first_rows, ...rows].flat().every(Number.isInteger)) fields.step.value = 1;
    writeSpec();
  }

  function writeSpec() {
    if (!advice) return;
    const [spec, isShop] = [structuredClone(advice.spec), advice.content === "demand"];
    Object.assign(fields.shop, { hidden: !isShop, disabled: !isShop });
    Object.assign(fields.market, { hidden: isShop, disabled: isShop });
    const number = (name) => fields[name].valueAsNumber;
    if (isShop) {
      Object.assign(spec.cost, { holding: number("holding"), shortage: number("shortage") });
      if (number("step") > 0) spec.decision = { step: number("step") };
      if (number("lead_time") > 0 || fields.keeps.checked) {
        spec.inventory = { lead_time: number("lead_time") || 0, leftover: fields.keeps.checked ? "kept" : "lost" };
        spec.samples = { ...spec.samples, sales: true };
      }
    }
    if (!isShop && number("upper") < 100) spec.decision = { upper: number("upper") / 100 };
    if (!isShop && number("fee") > 0) spec.trading = { cost: number("fee") / 1e4 };
    fields.spec.value = specText(spec);
  }

  function reset() {
    [advice, lines, chosen, asked, submit.disabled] = [undefined, undefined, {}, asked + 1, false];
    $("start-found").hidden = $("start-lines").hidden = true;
    fields.keeps.isChosen = false;
  }

  fields.file.onchange = () => {
    reset();
    const stem = fields.file.files[0]?.name.replace(/\.[^.]*$/, "") ?? "";
    fields.stream.value = stem.replace(/[^\w.-]+/g, "-").replace(/^[\W_]+/, "").slice(0, 64) || "mine";
    look();
  };
  fields.content.onchange = () => {
    chosen.content = fields.content.value;
    look();
  };
  $("start-lines").onchange = () => {
    [advice, asked, $("start-found").hidden] = [undefined, asked + 1, true];
    try {
      Object.assign(chosen, chosenLayout($("start-roles"), lines[0], fields.across.checked, proposed), { content: fields.content.value });
      look();
    } catch (failure) {
      showError(form, failure.message);
    }
  };
  fields.reading.onchange = () => {
    chosen = chosen.content ? { content: chosen.content } : {};
    look();
  };
  fields.lead_time.oninput = () => {
    if (!fields.keeps.isChosen) fields.keeps.checked = fields.lead_time.valueAsNumber > 0;
  };
  fields.keeps.oninput = () => (fields.keeps.isChosen = true);
  fields.shop.oninput = fields.market.oninput = writeSpec;
  return ($("open-start").onclick = $("drop").onclick = () => {
    reset();
    open(form);
  });
}
