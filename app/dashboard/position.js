// What an investor holds. The server gets weights; this browser keeps the total that they are of.

import { request, streamPath, write } from "./api.js";
import { askForAmounts } from "./amounts.js";
import { fold, sum } from "./format.js";
import { entryNames, heldIn, isMarket, recall, remember } from "./state.js";

const CASH = "cash";

// Null if the position has been given by other means since.
export function totalHeld(stream, current) {
  const [known, held] = [recall("position", stream.name), heldIn(current)];
  return held && known?.weights.length === held.length && held.every((x, i) => Math.abs(x - known.weights[i]) < 1e-6) ? known.total : null;
}

export const isOutdated = (stream, current) => totalHeld(stream, current) && recall("position", stream.name).n < current.n - current.retracted;

export function askForPosition(stream, current) {
  const [entries, inMoney] = [entryNames(current), isMarket(stream)];
  const names = inMoney && !entries.map(fold).includes(CASH) ? [...entries, CASH] : entries;
  const [total, held] = [totalHeld(stream, current) ?? 1, heldIn(current)];
  const amounts = held ? [...held, 1 - sum(held)].slice(0, names.length).map((x) => Number((Math.round(x * 1e10) / 1e10 * total).toPrecision(8))) : names.map(() => 0);
  askForAmounts({
    title: "What I hold",
    hint: inMoney ? "A line for each asset, with its worth in money. The trades will be in money too." : "A line for each entry, with its amount.",
    names,
    headers: [inMoney ? "Worth" : "Held"],
    values: [amounts],
    async read(body) {
      const { position } = await request(`${streamPath(stream.name)}/position?dry_run=true`, { method: "PUT", body });
      return { values: [inOrder(position, names, entries.length)] };
    },
    async save([given]) {
      const worth = inMoney ? sum(given) : 1;
      if (!(worth > 0)) throw new Error("The total must be above 0. Count your cash too.");
      const weights = given.slice(0, entries.length).map((amount) => amount / worth);
      remember("position", stream.name, { total: worth, weights, n: current.n - current.retracted });
      await write(stream, "PUT", "position", { position: weights });
    },
  });
}

function inOrder(position, names, size) {
  if (Array.isArray(position)) {
    if (position.length !== size) throw new Error(`There are ${position.length} numbers for ${size} entries; give each its name.`);
    return names.map((_, i) => position[i] ?? 0);
  }
  const amounts = names.map(() => 0);
  for (const [name, amount] of Object.entries(position)) {
    const place = names.findIndex((known) => fold(known) === fold(name));
    if (place < 0) throw new Error(`There is no “${name}” in this stream. Take its line out, or add it to the cash.`);
    amounts[place] += amount ?? 0;
  }
  return amounts;
}
