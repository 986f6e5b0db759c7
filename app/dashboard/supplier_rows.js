// @ts-check
// The heading of each supplier's part of the order, with its total and its own buttons.

import { inWords } from "./dates.js";
import { button, element } from "./dom.js";
import { counted, figure } from "./format.js";

/** @import { Buying, Certificate, Group, Stream } from "./buying.js" */

const money = (/** @type {number} */ value) => value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

/**
 * Returns what a supplier's order comes to, in words.
 * @param {{stream: Stream, current: Certificate, buying: Buying}} watch
 * @param {Group} group
 * @param {number[]} quantities
 */
export function summaryOf({ stream, current, buying }, { supplier, items, placed }, quantities) {
  const figures = buying.plan.items;
  const ordered = items.filter((i) => quantities[i] > 0);
  if (!ordered.length) {
    const [next] = items.map((i) => figures[i].next_order).sort((a, b) => Number(a > b) - Number(a < b));
    return `Nothing to order. The next order day is ${inWords(next, current.as_of).replace(/^on /, "")}.`;
  }
  const value = ordered.reduce((total, i) => total + quantities[i] * figures[i].price, 0);
  const { fee = 0, minimum = 0 } = stream.spec.supplier?.[supplier ?? ""] ?? {};
  const times = new Set(ordered.map((i) => (figures[i].is_order_day ? figures[i].arrives : figures[i].lasts_until)));
  return [
    `${placed.length ? "Placed: " : ""}${counted(ordered.length, "line")} worth ${money(value)}`,
    fee ? `, and a fee of ${money(fee)}` : "",
    times.size === 1 ? `, due ${inWords([...times][0], current.as_of)}.` : ".",
    value < minimum - 1e-6 ? ` That is below the minimum of ${figure(minimum)}.` : "",
  ].join("");
}

/**
 * Returns a supplier's heading, and a function that brings it up to date as quantities are typed.
 * @param {Group} group
 * @param {number} columns The number of the table's columns.
 * @param {{download: () => void, place: (control: HTMLElement) => void}} actions
 */
export function supplierRow(group, columns, { download, place }) {
  const name = group.supplier ?? "No supplier";
  const summary = element("span", { className: "quiet" });
  const file = button("CSV", download, { ariaLabel: `CSV for ${name}`, key: `csv ${name}` });
  const label = group.placed.length ? "Save changes" : "Placed";
  const placed = button(label, () => place(placed), { className: "writes", ariaLabel: `${label}: ${name}`, key: `placed ${name}` });
  const cell = element("td", { colSpan: columns }, element("div", {}, element("strong", {}, name), file, placed, summary));
  /**
   * @param {string} text
   * @param {boolean} hasLines
   * @param {boolean} mayPlace
   */
  const update = (text, hasLines, mayPlace) => {
    summary.textContent = text;
    file.hidden = !hasLines;
    placed.hidden = !hasLines && !group.placed.length;
    placed.ariaDisabled = String(!mayPlace);
  };
  return { row: element("tr", { className: "group" }, cell), update };
}
