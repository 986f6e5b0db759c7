// @ts-check
// The orders that are on their way, and the dialog that changes or cancels them.

import { nameOf } from "./buying.js";
import { inWords } from "./dates.js";
import { onSubmit, open } from "./dialog.js";
import { button, element, hasChanged, keepingFocus } from "./dom.js";
import { counted, figure, fold } from "./format.js";
import { byId, formOf, inputIn } from "./parts.js";
import { OrderWriter } from "./placing.js";
import { redraw } from "./state.js";

/** @import { Buying, Certificate, Line, Stream, When } from "./buying.js" */
/** @typedef {{supplier: string | null, due: When, lines: Line[]}} Delivery */

const MOST_LINES = 200;
const FEW = 12;

/** @type {{writer: OrderWriter, lines: Line[]} | undefined} */
let editing;

const form = formOf("line-dialog");
onSubmit("line-dialog", async (/** @type {unknown} */ _, /** @type {HTMLButtonElement | null} */ pressed) => {
  if (!editing) return;
  const { writer, lines } = editing;
  if (pressed?.name === "drop") return await writer.amend(lines, { quantity: 0 });
  const [quantity, due] = [inputIn(form, "quantity"), inputIn(form, "due")];
  const change = {
    ...(lines.length === 1 && quantity.value !== quantity.defaultValue && { quantity: quantity.valueAsNumber }),
    ...(due.value !== due.defaultValue && { due: dueIn(due, lines[0].due) }),
  };
  if (Object.keys(change).length) await writer.amend(lines, change);
});

/**
 * Returns what the input says. A time keeps the zone that it had.
 * @param {HTMLInputElement} input
 * @param {When} before
 */
const dueIn = (input, before) => (typeof before === "number" ? input.valueAsNumber : input.value + (before.match(/T.*(Z|[-+]\d\d:\d\d)$/)?.[1] ?? ""));

/**
 * @param {Stream} stream
 * @param {Buying} buying
 * @param {Line[]} lines One line, or all of a delivery.
 */
function edit(stream, buying, lines) {
  editing = { writer: new OrderWriter(stream, buying), lines };
  const [{ quantity, due }] = lines;
  const [amount, date] = [inputIn(form, "quantity"), inputIn(form, "due")];
  amount.defaultValue = String(quantity);
  date.type = typeof due === "number" ? "number" : due.length > 10 ? "datetime-local" : "date";
  date.defaultValue = String(due).slice(0, 16);
  byId("line-quantity").hidden = lines.length > 1;
  byId("line-due").textContent = typeof due === "number" ? "Periods that pass first" : "Due on";
  byId("line-title").textContent = lines.length > 1 ? `A delivery of ${counted(lines.length, "line")}` : nameOf(stream, lines[0]);
  byId("line-drop").textContent = lines.length > 1 ? "Cancel all its lines" : "Cancel this line";
  open(form);
}

/**
 * Puts lines together that come from one supplier at one time.
 * @param {Buying} buying
 * @param {Line[]} lines
 */
function deliveriesOf({ plan, places }, lines) {
  /** @type {Map<string, Delivery>} */
  const deliveries = new Map();
  for (const line of lines) {
    const supplier = plan.items[places.get(line.item) ?? -1]?.supplier ?? null;
    const key = JSON.stringify([supplier, line.due]);
    if (!deliveries.has(key)) deliveries.set(key, { supplier, due: line.due, lines: [] });
    deliveries.get(key)?.lines.push(line);
  }
  return [...deliveries.values()].sort((a, b) => Number(a.due > b.due) - Number(a.due < b.due));
}

/**
 * @param {HTMLElement} table
 * @param {Delivery[]} deliveries
 * @param {{stream: Stream, current: Certificate, buying: Buying}} watch
 */
function fill(table, deliveries, { stream, current, buying }) {
  const wanted = fold(inputIn(byId("orders-card"), "find").value);
  if (!hasChanged(table, [deliveries, wanted, buying.tag, current.as_of])) return;
  const change = (/** @type {Line[]} */ lines, /** @type {string} */ what, /** @type {string} */ key) =>
    element("td", {}, button("Change", () => edit(stream, buying, lines), { className: "writes", ariaLabel: `Change ${what}`, key }));
  let room = MOST_LINES;
  const bodies = deliveries.flatMap(({ supplier, due, lines }) => {
    const when = typeof due === "number" && due < 0 ? `${counted(-due, "period")} ago` : inWords(due, current.as_of);
    const title = supplier ? `${supplier}, due ${when}` : `Due ${when}`;
    const found = lines.filter((line) => fold(nameOf(stream, line)).includes(wanted));
    const rows = found.slice(0, Math.max(room, 0)).map((line) => {
      const name = nameOf(stream, line);
      return element("tr", {}, element("th", { scope: "row" }, name), element("td", {}, figure(line.quantity)), change([line], `${name}, due ${when}`, line.id));
    });
    room -= found.length;
    const heading = element("th", { scope: "rowgroup" }, title);
    const head = element("tr", { className: "group" }, heading, element("td", {}, counted(lines.length, "line")), change(lines, `all: ${title}`, title));
    return found.length ? [element("tbody", {}, head, ...rows)] : [];
  });
  const more = room < 0 ? [element("caption", {}, `The first ${MOST_LINES} lines are shown; search for the others.`)] : [];
  keepingFocus(table, () => table.replaceChildren(...more, ...bodies));
}

/** @param {{stream: Stream, current: Certificate, buying?: Buying}} watch */
export function showOpenOrders({ stream, current, buying }) {
  byId("orders-card").hidden = !buying;
  if (!buying) return;
  inputIn(byId("orders-card"), "find").hidden = buying.open.length + buying.arrived.length <= FEW;
  byId("orders-none").hidden = buying.open.length > 0;
  byId("arrived").hidden = !buying.arrived.length;
  fill(byId("open-orders"), deliveriesOf(buying, buying.open), { stream, current, buying });
  fill(byId("arrived-orders"), deliveriesOf(buying, buying.arrived).reverse(), { stream, current, buying });
}

inputIn(byId("orders-card"), "find").oninput = redraw;
