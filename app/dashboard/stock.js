// A shop's stock.

import { WAIT, request, streamPath } from "./api.js";
import { askForAmounts } from "./amounts.js";
import { fold } from "./format.js";
import { columnNames } from "./state.js";

// What the last count has left: what is on hand, and the arrivals that it stated. Placed orders are apart from these.
async function readCount(stream) {
  const path = streamPath(stream.name);
  const { etag, n_received } = await request(path);
  const [{ inventory, as_of }, { stated, lead_times }] = await Promise.all([request(`${path}/certificate?min_n=${n_received}&wait=${WAIT}`), request(`${path}/orders`)]);
  return { etag, as_of, longest: lead_times.reduce((a, b) => Math.max(a, b)), rows: [inventory.on_hand, ...stated] };
}

// An order that was placed meanwhile is no reason to refuse the count, but another count or day is.
async function saveCount(stream, [on_hand, ...arriving], before) {
  const now = await readCount(stream);
  if (JSON.stringify([now.as_of, now.rows]) !== JSON.stringify([before.as_of, before.rows])) {
    throw new Error("The stock has changed since this form was opened. Nothing was saved; close it, and open it again.");
  }
  const options = { method: "PUT", body: JSON.stringify({ on_hand, arriving }), headers: { "If-Match": now.etag } };
  await request(`${streamPath(stream.name)}/stock?wait=${WAIT}`, options);
}

export async function askForStock(stream) {
  const count = await readCount(stream);
  const [{ as_of, longest }, values] = [count, structuredClone(count.rows)];
  const when = (k) => (k > longest ? "Just ordered" : k === 1 ? "Arrives next" : `In ${k} periods`);
  askForAmounts({
    title: "Stock",
    hint: `As it is after the last sample${as_of ? `, of ${as_of}` : ""}, so add today's file first. A line has an item's name, what is on hand, and any arrivals that are not among the open orders, soonest first.`,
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
    save: ([...rows]) => saveCount(stream, rows.length > longest + 1 && !rows.at(-1).some(Boolean) ? rows.slice(0, -1) : rows, count),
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
