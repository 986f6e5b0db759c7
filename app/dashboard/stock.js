// A shop's stock, and placing its order.

import { request, streamPath, write } from "./api.js";
import { askForAmounts } from "./amounts.js";
import { toast } from "./dom.js";
import { fold } from "./format.js";
import { columnNames, leadTimes } from "./state.js";

const state = (stream, [on_hand, ...arriving]) => write(stream, "PUT", "stock", { on_hand, arriving });
const longestLead = (stream, current) => leadTimes(stream, current).reduce((a, b) => Math.max(a, b));

// One row of arrivals more than the lead time needs says that this period's order has been placed.
export function placedOrder(stream, current) {
  const { inventory } = current;
  const isPlaced = inventory && inventory.arriving.length > longestLead(stream, current);
  return isPlaced ? leadTimes(stream, current).map((lead, i) => inventory.arriving[lead][i]) : null;
}

export function askForStock(stream, current) {
  const { inventory, as_of } = current;
  const values = structuredClone([inventory.on_hand, ...inventory.arriving]);
  const longest = longestLead(stream, current);
  const when = (k) => (k > longest ? "Just ordered" : k === 1 ? "Arrives next" : `In ${k} periods`);
  askForAmounts({
    title: "Stock",
    hint: `As it is after the last sample${as_of ? `, of ${as_of}` : ""}, so add today's file first. A line has an item's name, what is on hand, and any arrivals, soonest first.`,
    names: columnNames(stream),
    headers: values.map((_, k) => (k ? when(k) : "On hand")),
    values,
    async read(list, before) {
      const body = typeof list === "string" ? withHeader(list.trim()) : list;
      const { stock, notes } = await request(`${streamPath(stream.name)}/stock?dry_run=true`, { method: "PUT", body });
      // A count of the shelves says nothing of what is on its way.
      const rows = [stock.on_hand, ...stock.arriving];
      if (typeof list !== "string") return { values: before.map((row, k) => rows[k] ?? row).concat(rows.slice(before.length)), notes };
      // And a few pasted lines say nothing of the other items.
      const lines = new Set(list.split("\n").map((line) => fold(line.replace(/[\s,;]+[\d.,\s;-]*$/, "")).replace(/^"|"$/g, "")));
      const isGiven = columnNames(stream).map((name, i) => lines.has(fold(name)) || rows.some((row) => row[i]));
      const values = before.map((row, k) => row.map((amount, i) => (isGiven[i] && rows[k] ? rows[k][i] : amount)));
      return { values: values.concat(rows.slice(before.length)), notes: notes.filter((note) => !note.endsWith("taken as 0")) };
    },
    save: ([...rows]) => state(stream, rows.length > longest + 1 && !rows.at(-1).some(Boolean) ? rows.slice(0, -1) : rows),
  });
}

// Lines that were copied from a spreadsheet, or typed, often come without one.
function withHeader(text) {
  const [first] = text.split("\n");
  const mark = ["\t", ";", ","].find((sign) => first.includes(sign));
  if (!mark) return withHeader(text.replace(/^(.*?\S)((?: +-?[\d.]+)+) *$/gm, (_, name, rest) => name + rest.replace(/ +/g, "\t")).replace(/^[^\t\n]*$/m, "$&\t"));
  const [, ...cells] = first.split(mark);
  if (!cells.every((cell) => /^[\d.,\s-]*$/.test(cell))) return text;
  return `${["item", ...cells.map((_, k) => (k ? `arriving ${k}` : "on hand"))].join(mark)}\n${text}`;
}

// It takes the place of one that has been placed already. Null takes that back.
export async function placeOrder(stream, current, order) {
  const [rows, before] = [structuredClone([current.inventory.on_hand, ...current.inventory.arriving]), placedOrder(stream, current)];
  while (rows.length < longestLead(stream, current) + 2) rows.push(rows[0].map(() => 0));
  leadTimes(stream, current).forEach((lead, i) => (rows[lead + 1][i] += (order?.[i] ?? 0) - (before?.[i] ?? 0)));
  await state(stream, order || rows.at(-1).some(Boolean) ? rows : rows.slice(0, -1));
  toast(order ? "The order is recorded as arriving." : "The order is no longer recorded.");
}
