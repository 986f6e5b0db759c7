// A shop's stock, and placing its order.

import { request, streamPath, write } from "./api.js";
import { askForAmounts } from "./amounts.js";
import { toast } from "./dom.js";
import { columnNames, leadTimes } from "./state.js";

const state = (stream, [on_hand, ...arriving]) => write(stream, "PUT", "stock", { on_hand, arriving });
const longestLead = (stream) => leadTimes(stream).reduce((a, b) => Math.max(a, b));

// One row of arrivals more than the lead time needs holds this period's order.
export const isPlaced = (stream, { inventory }) => inventory.arriving.length > longestLead(stream);

export function askForStock(stream, { inventory }) {
  const values = structuredClone([inventory.on_hand, ...inventory.arriving]);
  const longest = longestLead(stream);
  const when = (k) => (k > longest ? "Just ordered" : k === 1 ? "Arrives next" : `In ${k} periods`);
  askForAmounts({
    title: "Stock",
    hint: "A line for each item: its name, what is on hand, and then any arrivals, soonest first.",
    names: columnNames(stream),
    headers: values.map((_, k) => (k ? when(k) : "On hand")),
    values,
    async read(list, before) {
      const body = typeof list === "string" ? withHeader(list.trim()) : list;
      const { stock, notes } = await request(`${streamPath(stream.name)}/stock?dry_run=true`, { method: "PUT", body });
      // A count of the shelves says nothing of what is on its way.
      const rows = [stock.on_hand, ...stock.arriving];
      return { values: before.map((row, k) => rows[k] ?? row).concat(rows.slice(before.length)), notes };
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

export async function placeOrder(stream, { inventory }, order) {
  const rows = structuredClone([inventory.on_hand, ...inventory.arriving]);
  while (rows.length < longestLead(stream) + 2) rows.push(order.map(() => 0));
  leadTimes(stream).forEach((lead, i) => (rows[lead + 1][i] += order[i]));
  await state(stream, rows);
  toast("The order is recorded as arriving. To correct it, enter the stock.");
}
