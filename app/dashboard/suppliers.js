// @ts-check
// The dialog for the suppliers' terms, and those that send an item list or a list of open orders.

import { WAIT, newKey, putSpec, request, streamPath } from "./api.js";
import { onSubmit, open } from "./dialog.js";
import { button, element, toast } from "./dom.js";
import { counted, sentence } from "./format.js";
import { byId, formOf, inputIn } from "./parts.js";

/** @import { Stream, SupplierTerms } from "./buying.js" */

const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
/** @type {["lead_time" | "review" | "fee" | "minimum", string, string][]} */
const NUMBERS = [
  ["lead_time", "Lead time, in periods", "1"],
  ["review", "Or: periods between orders", "1"],
  ["fee", "Fee for each order", "any"],
  ["minimum", "Least value of an order", "any"],
];
const LISTS = {
  items: {
    title: "Item list",
    hint: "A line for each item, with any of the columns supplier, price, holding, shortage, fill_rate, lead_time, pack, minimum, shelf_life and like. An empty cell changes nothing.",
    method: "PUT",
  },
  orders: {
    title: "Open orders from a file",
    hint: "A line for each item, with its quantity and the date on which it is due. A line that is recorded already is skipped.",
    method: "POST",
  },
};

/**
 * Returns the fields of one supplier.
 * @param {string} name
 * @param {SupplierTerms} terms
 */
function supplierBox(name, terms) {
  const field = (/** @type {string} */ title, /** @type {object} */ input) => element("label", {}, title, element("input", input));
  const days = (terms.delivery_days ?? []).map((day) => day.trim().slice(0, 3).toLowerCase());
  const tick = (/** @type {string} */ day) =>
    element("label", { className: "check" }, element("input", { type: "checkbox", name: day, checked: days.includes(day.toLowerCase()) }), day);
  const number = (/** @type {number} */ k) => {
    const [key, title, step] = NUMBERS[k];
    return field(title, { name: key, type: "number", min: 0, step, value: terms[key] ?? "" });
  };
  const late = terms.late?.map((chance) => Number((100 * chance).toPrecision(12))).join(", ") ?? "";
  const box = element("fieldset", { className: "limit" });
  box.append(
    field("Name", { name: "supplier", value: name, required: true, readOnly: Boolean(name) }),
    number(0),
    element("div", { className: "whole weekdays", role: "group", ariaLabel: "Delivery days" }, "Delivers on", ...WEEKDAYS.map(tick)),
    number(1),
    field("% on time, 1 late, 2 late, …", { name: "late", value: late, placeholder: "70, 20, 10" }),
    number(2),
    number(3),
    element("p", {}, button("Remove", () => box.remove())),
  );
  return box;
}

/**
 * Returns the name and the terms that a box says.
 * @param {Element} box
 * @returns {[string, SupplierTerms]}
 */
function readBox(box) {
  const name = inputIn(box, "supplier").value.trim();
  /** @type {SupplierTerms} */
  const terms = {};
  for (const [key] of NUMBERS) {
    if (inputIn(box, key).value) terms[key] = inputIn(box, key).valueAsNumber;
  }
  const days = WEEKDAYS.filter((day) => inputIn(box, day).checked);
  if (days.length) terms.delivery_days = days;
  const late = inputIn(box, "late").value.split(/[\s,;%]+/).filter(Boolean).map(Number);
  const total = late.reduce((sum, share) => sum + share, 0);
  if (late.length && !(Math.abs(total - 100) < 1e-4)) throw new Error(`For ${name}, the percentages of deliveries must add up to 100.`);
  if (late.length) terms.late = late.map((share) => share / 100);
  return [name, terms];
}

/**
 * @param {() => Stream} followed Gives the stream that the page follows.
 * @param {() => void} reconnect
 */
export function setUpSuppliers(followed, reconnect) {
  const boxes = byId("supplier-boxes");
  /** @type {Stream} */
  let stream;
  const suppliers = onSubmit("suppliers-dialog", async () => {
    const entries = [...boxes.children].map(readBox);
    const spec = { ...stream.spec, supplier: Object.fromEntries(entries) };
    if (Object.keys(spec.supplier).length < entries.length) throw new Error("Two suppliers have the same name.");
    // With a single supplier there is no need for an item list.
    const onlyOne = entries.length === 1 && !stream.spec.inventory?.supplier;
    if (onlyOne) spec.inventory = { ...spec.inventory, supplier: entries[0][0] };
    await putSpec(stream.name, JSON.stringify(spec), stream.etag);
    toast(onlyOne ? `All items now come from ${entries[0][0]}.` : "The suppliers are saved. An item list says which items each has.");
    reconnect();
  });
  byId("add-supplier").onclick = () => inputIn(boxes.appendChild(supplierBox("", {})), "supplier").focus();
  byId("open-suppliers").onclick = () => {
    stream = followed();
    open(suppliers);
    const known = Object.entries(stream.spec.supplier ?? {});
    boxes.replaceChildren(...(known.length ? known.map(([name, terms]) => supplierBox(name, terms)) : [supplierBox("", {})]));
  };

  /** @type {keyof typeof LISTS} */
  let route;
  const list = formOf("list-dialog");
  onSubmit("list-dialog", async () => {
    const body = inputIn(list, "file").files?.[0];
    if (!body) throw new Error("Choose a file.");
    const options = { method: LISTS[route].method, body, headers: { "Idempotency-Key": newKey() } };
    const { items, notes } = await request(`${streamPath(stream.name)}/${route}?wait=${WAIT}`, options);
    toast([items ? `recorded ${counted(items.length, "line")}` : "the item list is saved", ...notes].map(sentence).join(" "));
    reconnect();
  });
  for (const own of /** @type {const} */ (["items", "orders"])) {
    byId(`open-${own}-list`).onclick = () => {
      [stream, route] = [followed(), own];
      byId("list-title").textContent = LISTS[own].title;
      byId("list-hint").textContent = LISTS[own].hint;
      open(list);
    };
  }
}
