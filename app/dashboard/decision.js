// The decision as a table and as a file.

import { columnsFor } from "./columns.js";
import { attempt } from "./dialog.js";
import { $, button, element, hasChanged, keepingFocus } from "./dom.js";
import { counted, figure, fold } from "./format.js";
import { askForPosition, isOutdated } from "./position.js";
import { entryNames, isMarket, isSettled, isShop, page, redraw } from "./state.js";
import { askForStock, placeOrder, placedOrder } from "./stock.js";

const MOST_ROWS = 1000;
const FEW = 12;

let sorting = null; // {key, sign}
let edits = new Map(); // the user's own quantities, by name
let placedAt = null; // the document whose order has just been placed

const shownColumns = ({ stream, current }) => {
  const names = entryNames(current);
  const edited = (column) => ({ ...column, proposed: column.values, values: column.values.map((x, i) => edits.get(names[i]) ?? x) });
  return columnsFor(stream, current).map((column) => (column.isOrder ? edited(column) : column));
};

export function showDecision(watch, choose) {
  const { stream, current } = watch;
  // They last until the next period, or until they are placed.
  if (hasChanged($("placed"), [stream.name, current.as_of ?? current.n - current.retracted])) edits = new Map();
  if (hasChanged($("find"), stream.name)) [sorting, $("find").value] = [null, ""];
  const [names, columns] = [entryNames(current), shownColumns(watch)];
  const found = sorted([...names.keys()].filter((i) => fold(names[i]).includes(fold($("find").value))), names, columns);
  showControls(watch, columns, found.length);
  const content = [found, names, sorting, page.mayWrite, watch.entry, columns.map(({ key, proposed, values }) => [key, proposed ?? values]), placedAt];
  if (!hasChanged($("decision"), content)) return;
  const cell = (column, i) => {
    const shown = column.isOrder && page.mayWrite ? orderInput(names[i], column.proposed[i]) : column.show(column.values[i]);
    return element("td", { className: column.isMain ? "main" : "" }, shown);
  };
  const row = (i) =>
    element(
      "tr",
      { className: i === watch.entry ? "chosen" : "" },
      element("th", { scope: "row", textContent: names[i], onclick: () => names.length === stream.dimension && choose(i) }),
      ...columns.map((column) => cell(column, i)),
    );
  const head = element("tr", {}, ...[{ label: "Name", key: "name" }, ...columns].map(heading));
  const body = element("tbody", {}, ...found.slice(0, MOST_ROWS).map(row));
  keepingFocus($("decision"), () => $("decision").replaceChildren(element("thead", {}, head), body));
}

function sorted(places, names, columns) {
  const column = columns.find(({ key, isMain }) => (sorting ? key === sorting.key : isMain));
  const values = column?.proposed ?? column?.values;
  if (!sorting) return names.length > FEW ? places.sort((a, b) => Math.abs(values[b]) - Math.abs(values[a])) : places;
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  return places.sort((a, b) => sorting.sign * (values ? values[a] - values[b] : byName(names[a], names[b])));
}

function heading({ label, key }) {
  const sign = sorting?.key === key ? sorting.sign : 0;
  const sort = () => redraw((sorting = { key, sign: -sign || (key === "name" ? 1 : -1) }));
  return element("th", { ariaSort: sign ? (sign > 0 ? "ascending" : "descending") : null }, button(label, sort, { key }));
}

function orderInput(name, proposed) {
  const value = edits.get(name) ?? Number(proposed.toPrecision(6));
  const input = element("input", { type: "number", min: 0, step: "any", value, ariaLabel: `Order: ${name}`, key: `order ${name}` });
  input.classList.toggle("edited", edits.has(name));
  input.oninput = () => {
    edits.set(name, input.validity.valid ? input.valueAsNumber || 0 : NaN);
    if (edits.get(name) === proposed) edits.delete(name);
    input.classList.toggle("edited", edits.has(name));
    redraw();
  };
  return input;
}

function showControls({ stream, current }, columns, found) {
  const { inventory, forecast, auxiliary, decision } = current;
  const serves = [inventory?.serves ?? forecast?.time ?? []].flat().filter(Boolean).sort();
  const placed = placedOrder(stream, current);
  $("decision-title").textContent = isShop(stream) ? "Order" : isMarket(stream) ? "Portfolio" : "Decision";
  $("serves").textContent = serves.length ? `for ${[...new Set([serves[0], serves.at(-1)])].join(" to ")}` : "";
  $("find").hidden = decision.length <= FEW;
  $("open-stock").hidden = $("placed").hidden = !inventory;
  $("open-position").hidden = isShop(stream);
  $("take-back").hidden = !placed;
  $("placed").textContent = placed ? "Save changes" : "Placed";
  const isBusy = ($("take-back").ariaDisabled = !isSettled(current) || placedAt === current.seq);
  $("placed").ariaDisabled = isBusy || (placed ? !edits.size : !columns.at(-1).values.some(Boolean));
  $("decision-note").textContent = [
    placed ? "This order has been placed, and is recorded as arriving." : "",
    placed && decision.some(Boolean) ? "The certificate is for it together with what it is short by." : "",
    stream.spec.inventory?.leftover === "lost" ? "What is left over is thrown away, so only what comes on that day counts against the order." : "",
    isMarket(stream) && current.trade && isOutdated(stream, current) ? "Samples have come since you said what you hold. Say it again before you trade." : "",
    edits.size && !placed ? `You have changed ${counted(edits.size, "item")}; the certificate is for the order as proposed.` : "",
    isShop(stream) && !decision.every(Number.isInteger) ? "For whole quantities, set a pack size for all items in the settings." : "",
    isShop(stream) && !inventory ? "It takes the shelves as empty. To order against stock, set a lead time." : "",
    found > MOST_ROWS ? `The first ${figure(MOST_ROWS)} of ${figure(found)}; search or sort for the others.` : "",
    ...Object.entries(auxiliary).map(([name, value]) => (name === "threshold" && isMarket(stream) ? `Value at risk: ${figure(100 * value, 3)}%.` : `${name}: ${figure(value)}.`)),
  ].join(" ");
}

function checkedColumns() {
  const wrong = [...edits].find(([, value]) => Number.isNaN(value));
  if (wrong) throw new Error(`The order for ${wrong[0]} must be a number, and not below 0.`);
  return shownColumns(page.watch);
}

async function download() {
  // An apostrophe keeps a spreadsheet from running a name as a formula.
  const quoted = (name) => `"${name.replace(/^[=+\-@\t\r']/, "'$&").replaceAll('"', '""')}"`;
  const { stream, current } = page.watch;
  const columns = checkedColumns().sort((a, b) => Boolean(b.isOrder) - Boolean(a.isOrder));
  const lines = entryNames(current).map((name, i) => [quoted(name), ...columns.map(({ values }) => Number(values[i].toPrecision(10)))]);
  const text = [[isShop(stream) ? "item" : "name", ...columns.map(({ key }) => key)], ...lines].map((cells) => `${cells.join(",")}\n`);
  // Without this mark, Excel takes UTF-8 for the local code page.
  const mark = /[^\0-\x7f]/.test(text.join("")) ? ["\ufeff"] : [];
  const href = URL.createObjectURL(new Blob([...mark, ...text], { type: "text/csv" }));
  element("a", { href, download: `${stream.name}-${isShop(stream) ? "order" : "decision"}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

async function place(control, takesBack) {
  const { stream, current, drawn } = page.watch;
  // Only the order that is on the screen, and only once.
  if (control.ariaDisabled === "true" || placedAt === current.seq || drawn !== current) return;
  const order = takesBack ? null : checkedColumns().at(-1).values;
  placedAt = current.seq;
  try {
    await placeOrder(stream, current, order);
    edits = new Map();
  } catch (failure) {
    placedAt = null;
    throw failure;
  } finally {
    redraw();
  }
}

$("find").oninput = redraw;
$("download").onclick = () => attempt(download);
$("placed").onclick = () => attempt(() => place($("placed"), false));
$("take-back").onclick = () => attempt(() => place($("take-back"), true));
$("open-stock").onclick = () => askForStock(page.watch.stream, page.watch.current);
$("open-position").onclick = () => askForPosition(page.watch.stream, page.watch.current);
