// The spec as a form. Only what is changed in it is written, so the rest of the spec stays as it is.

import { putSpec } from "./api.js";
import { COSTS } from "./costs.js";
import { needsToken, onSubmit, open, showError } from "./dialog.js";
import { $, button, element, fillSelect, toast } from "./dom.js";
import { FIELDS, KINDS, isFormula, isPiecewise, limitFields, setValue, takesDemand, valueAt } from "./fields.js";
import { figure, sentence, specText } from "./format.js";
import { columnNames, page } from "./state.js";

let stream, spec, onSaved;
let inputs = []; // each {key, when, control, label, error}

const form = onSubmit("settings-dialog", async ({ text }) => {
  const wrong = inputs.find(({ control, label }) => control.isUnread && !label.hidden);
  if (wrong) throw pointTo(wrong, wrong.error.textContent);
  try {
    const { notes = [] } = await putSpec(stream.name, text.value, stream.etag);
    toast(["The settings are saved", ...notes].join("; "));
    onSaved();
  } catch (failure) {
    const field = !needsToken(failure) && fieldNamedIn(failure.message);
    throw field ? pointTo(field, sentence(failure.message.replace(/^the .* do not fit this spec: /, "").replace(/^[\w.[\]]+[.\]]\w+: /, ""))) : failure;
  }
});

function pointTo({ control, error, title }, message) {
  [error.textContent, control.ariaInvalid] = [message, true];
  control.focus();
  return new Error(`Nothing was saved: see “${title}”.`);
}

// A refusal names its key, and a limit by its place or its name.
function fieldNamedIn(message) {
  const dotted = message.replace(/limit\[(\d+)\]/g, "limit.$1");
  const shown = inputs.filter(({ label }) => !label.hidden);
  const limit = (spec.limit ?? []).findIndex(({ name }, k) => dotted.includes(`limit.${k}`) || message.includes(`'${name ?? `limit ${k + 1}`}'`));
  const named = shown.filter(({ key }) => dotted.includes(key)).sort((a, b) => dotted.indexOf(a.key) - dotted.indexOf(b.key));
  const key = limit >= 0 ? `limit.${limit}.formula` : /^inventory needs/.test(message) ? "inventory.lead_time" : /constraint|rule|feasible|[<>]=/.test(message) ? "decision.constraints" : "";
  return named[0] ?? shown.find((field) => field.key === key);
}

function input({ key, label: title, kind, options, usual = "", isWide, when }) {
  const { control: make, show, read } = KINDS[kind];
  const [control, value] = [make(options), valueAt(spec, key)];
  const error = element("span", { className: "error", id: `error-${key}` });
  const names = key.startsWith("decision.") ? (page.watch.current?.columns ?? columnNames(stream)) : columnNames(stream);
  control.value = value === undefined || value === null ? "" : show(value, names);
  if (options && control.selectedIndex < 0) control.value = "";
  Object.assign(control, { name: key, ariaLabel: title }, !options && usual && { placeholder: usual });
  control.setAttribute("aria-describedby", error.id);
  const fit = () => control.rows && (control.rows = Math.min(6, Math.max(isWide ? 2 : 1, control.value.split("\n").length)));
  control.oninput = () => {
    [error.textContent, control.ariaInvalid, control.isUnread] = ["", false, false];
    try {
      change(key, control.value.trim() ? read(control.value) : undefined);
    } catch (failure) {
      [error.textContent, control.ariaInvalid, control.isUnread] = [sentence(failure.message), true, true];
    }
    fit();
  };
  fit();
  const label = element("label", { className: isWide ? "whole" : "" }, title, control, error);
  inputs.push({ key, when, control, label, error, title });
  return label;
}

function change(key, value) {
  setValue(spec, key, value);
  if (key === "inventory.lead_time" && value === undefined) withoutStock();
  update();
}

function withoutStock() {
  delete spec.inventory;
  delete spec.supplier;
  setValue(spec, "samples.sales", undefined);
  for (const { key, control } of inputs) if (/^(inventory\.[^l]|inventory\.(left|late)|samples\.sales)/.test(key)) control.value = "";
}

function update(writesText = true) {
  for (const { label, when } of inputs) label.hidden = Boolean(when) && !when(spec);
  $("add-limit").hidden = !isPiecewise(spec) || Boolean(spec.inventory);
  if (writesText) form.elements.text.value = specText(spec);
  showError(form);
}

function limitBox(limit, k) {
  const known = page.watch.current?.limits?.find(({ name }) => name === (limit.name ?? `limit ${k + 1}`));
  const remove = () => {
    spec.limit.splice(k, 1);
    if (!spec.limit.length) delete spec.limit;
    build();
    $("add-limit").focus();
  };
  const bound = element("p", { className: "quiet" }, known ? `Its certified bound is now ${figure(known.bound)}. ` : "", button("Remove", remove));
  return element("fieldset", { className: "limit" }, ...limitFields(k).map(input), bound);
}

function build(writesText = true) {
  inputs = [];
  if (spec.inventory) spec.inventory.lead_time ??= 0;
  const inWords = Object.keys(COSTS).filter((kind) => isFormula({ cost: { kind } }));
  const kinds = [...new Set([stream.spec.cost.kind, spec.cost.kind, ...inWords])];
  fillSelect(form.elements.cost, kinds.map((kind) => COSTS[kind]?.title || kind), kinds);
  form.elements.cost.value = spec.cost.kind;
  form.elements.fields.replaceChildren(...FIELDS.map(input));
  $("limits-form").replaceChildren(...(spec.limit ?? []).map(limitBox));
  update(writesText);
}

form.elements.cost.onchange = ({ target: { value: kind } }) => {
  spec.cost = kind === stream.spec.cost.kind ? structuredClone(stream.spec.cost) : { kind };
  if (!takesDemand(spec)) withoutStock();
  build();
};
form.elements.text.oninput = ({ target }) => {
  const before = spec;
  try {
    spec = JSON.parse(target.value);
    build(false);
  } catch {
    spec = before; // half typed; saving it gets the server's explanation
    build(false);
  }
};
$("add-limit").onclick = () => {
  (spec.limit ??= []).push({});
  build();
  inputs.at(-4).control.focus();
};

export function setUpSettings(reconnect) {
  onSaved = reconnect;
  $("open-settings").onclick = () => {
    ({ stream } = page.watch);
    spec = structuredClone(stream.spec);
    open(form);
    $("settings-title").textContent = `Settings of ${stream.name}`;
    build();
  };
}
