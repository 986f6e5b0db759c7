// The decision as a table and as a file.

import { Changes } from "./buying.js";
import { columnsFor } from "./columns.js";
import { attempt, isOpening } from "./dialog.js";
import { $, button, element, hasChanged, keepingFocus, toast } from "./dom.js";
import { counted, figure, fold } from "./format.js";
import { OrderWriter, record } from "./placing.js";
import { askForPosition, isOutdated } from "./position.js";
import { entryNames, isMarket, isSettled, isShop, page, redraw } from "./state.js";
import { askForStock } from "./stock.js";
import { summaryOf, supplierRow } from "./supplier_rows.js";

const MOST_ROWS = 1000;
const FEW = 12;

let sorting = null; // {key, sign}
const changes = new Changes();
let edits = changes.quantities; // the user's own quantities, by name
let headings = []; // each {group, update}, for the suppliers' rows
let placedAt = null; // the document whose order has just been placed

const shownColumns = ({ stream, current, buying }) => {
  const names = entryNames(current);
  const edited = (column) => ({ ...column, proposed: column.values, values: column.values.map((x, i) => edits.get(names[i]) ?? x) });
  return columnsFor(stream, current, buying).map((column) => (column.isOrder ? edited(column) : column));
};

export function showDecision(watch, choose) {
  const { stream, current, buying } = watch;
  changes.follow(stream, current);
  edits = changes.quantities;
  if (hasChanged($("find"), stream.name)) [sorting, $("find").value] = [null, ""];
  const [names, columns] = [entryNames(current), shownColumns(watch)];
  const found = sorted([...names.keys()].filter((i) => fold(names[i]).includes(fold($("find").value))), names, columns);
  showControls(watch, columns, found.length);
  const content = [found, names, sorting, page.mayWrite, watch.entry, columns.map(({ key, proposed, values }) => [key, proposed ?? values]), placedAt, buying?.groups];
  if (!hasChanged($("decision"), content)) return updateHeadings(watch, columns);
  const cell = (column, i) => {
    const shown = column.isOrder && page.mayWrite ? orderInput(names[i], column.proposed[i]) : column.show(column.values[i]);
    return element("td", { className: column.isMain ? "main" : "" }, shown);
  };
  const row = (i) =>
    element(
      "tr",
      { className: i === watch.entry ? "chosen" : "" },
      element("th", { scope: "row", onclick: () => names.length === stream.dimension && choose(i) }, current.inventory ? button(names[i], null, { key: `why ${names[i]}` }) : names[i]),
      ...columns.map((column) => cell(column, i)),
    );
  const head = element("tr", {}, ...[{ label: "Name", key: "name" }, ...columns].map(heading));
  const groups = buying?.groups.some(({ supplier }) => supplier) ? buying.groups : [];
  const actions = (group) => ({ download: () => attempt(() => download(group)), place: (control) => attempt(() => place(control, [group])) });
  headings = groups.map((group) => ({ group, ...supplierRow(group, columns.length + 1, actions(group)) }));
  // The suppliers that get an order come first.
  const hasOrder = ({ group }) => group.items.some((i) => columns.at(-1).proposed[i]);
  const ofSupplier = (supplier) => found.filter((i) => buying.plan.items[i].supplier === supplier);
  const parts = [...headings].sort((a, b) => hasOrder(b) - hasOrder(a)).map((own) => [own.row, ofSupplier(own.group.supplier)]);
  const share = Math.max(FEW, Math.floor(MOST_ROWS / parts.length));
  const bodies = groups.length
    ? parts.filter(([, items]) => items.length).map(([heading, items]) => element("tbody", {}, heading, ...items.slice(0, found.length > MOST_ROWS ? share : Infinity).map(row)))
    : [element("tbody", {}, ...found.slice(0, MOST_ROWS).map(row))];
  updateHeadings(watch, columns);
  keepingFocus($("decision"), () => $("decision").replaceChildren(element("thead", {}, head), ...bodies));
}

const isBusy = ({ current, buying }) => !isSettled(current) || placedAt === current.seq || buying?.seq !== current.seq;
const differs = ({ buying }, quantities, items) => items.some((i) => quantities[i] !== (buying.placed[i] ?? 0));

function updateHeadings(watch, columns) {
  const quantities = columns.at(-1).values;
  for (const { group, update } of headings) {
    update(summaryOf(watch, group, quantities), group.items.some((i) => quantities[i]), !isBusy(watch) && differs(watch, quantities, group.items));
  }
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
    changes.save();
    input.classList.toggle("edited", edits.has(name));
    redraw();
  };
  return input;
}

function showControls(watch, columns, found) {
  const { stream, current, buying } = watch;
  const { inventory, forecast, auxiliary, decision } = current;
  const serves = [inventory?.serves ?? forecast?.time ?? []].flat().filter(Boolean).sort();
  const quantities = columns.at(-1).values;
  const waiting = buying?.groups.filter(({ items, placed }) => !placed.length && items.some((i) => quantities[i]));
  const hasPlaced = buying?.groups.some(({ placed }) => placed.length);
  const placed = hasPlaced && !waiting.length;
  $("decision-title").textContent = isShop(stream) ? "Order" : isMarket(stream) ? "Portfolio" : "Decision";
  $("serves").textContent = serves.length ? `for ${[...new Set([serves[0], serves.at(-1)])].join(" to ")}` : "";
  $("find").hidden = decision.length <= FEW;
  $("open-stock").hidden = $("placed").hidden = !inventory;
  $("open-position").hidden = isShop(stream);
  $("take-back").hidden = !hasPlaced;
  $("placed").textContent = placed ? "Save changes" : "Placed";
  $("take-back").ariaDisabled = isBusy(watch);
  $("placed").ariaDisabled = isBusy(watch) || !differs(watch, quantities, [...quantities.keys()]);
  $("decision-note").textContent = [
    placed ? "This order has been placed, and is recorded as arriving." : "",
    placed && decision.some(Boolean) ? "The certificate is for it together with what it is short by." : "",
    stream.spec.inventory?.leftover === "lost" ? "What is left over is thrown away, so only what comes on that day counts against the order." : "",
    isMarket(stream) && current.trade && isOutdated(stream, current) ? "Samples have come since you said what you hold. Say it again before you trade." : "",
    edits.size && !placed ? `You have changed ${counted(edits.size, "item")}; the certificate is for the order as proposed.` : "",
    isShop(stream) && !decision.every(Number.isInteger) ? "For whole quantities, set a pack size for all items in the settings." : "",
    isShop(stream) && !inventory ? "It takes the shelves as empty. To order against stock, set a lead time." : "",
    found > MOST_ROWS ? `Only some of the ${figure(found)} are shown; search or sort for the others.` : "",
    ...Object.entries(auxiliary).map(([name, value]) => (name === "threshold" && isMarket(stream) ? `Value at risk: ${figure(100 * value, 3)}%.` : `${name}: ${figure(value)}.`)),
  ].join(" ");
}

function checkedColumns() {
  const wrong = [...edits].find(([, value]) => Number.isNaN(value));
  if (wrong) throw new Error(`The order for ${wrong[0]} must be a number, and not below 0.`);
  return shownColumns(page.watch);
}

async function download(group) {
  // An apostrophe keeps a spreadsheet from running a name as a formula.
  const quoted = (name) => `"${name.replace(/^[=+\-@\t\r']/, "'$&").replaceAll('"', '""')}"`;
  const { stream, current } = page.watch;
  const columns = checkedColumns().sort((a, b) => Boolean(b.isOrder) - Boolean(a.isOrder));
  const [names, order] = [entryNames(current), columns[0].values];
  // A supplier gets only what is ordered, and nothing of the shop's stock.
  if (group) {
    const prices = page.watch.buying.plan.items.map(({ price }) => price);
    columns.splice(1, Infinity, { key: "price", values: prices }, { key: "value", values: prices.map((price, i) => price * order[i]) });
  }
  const items = group ? group.items.filter((i) => order[i]) : [...names.keys()];
  const lines = items.map((i) => [quoted(names[i]), ...columns.map(({ values }) => Number(values[i].toPrecision(10)))]);
  const text = [[isShop(stream) ? "item" : "name", ...columns.map(({ key }) => key)], ...lines].map((cells) => `${cells.join(",")}\n`);
  // Without this mark, Excel takes UTF-8 for the local code page.
  const mark = /[^\0-\x7f]/.test(text.join("")) ? ["\ufeff"] : [];
  const href = URL.createObjectURL(new Blob([...mark, ...text], { type: "text/csv" }));
  element("a", { href, download: `${stream.name}-${group?.supplier ? `${group.supplier}-` : ""}${isShop(stream) ? "order" : "decision"}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

async function place(control, groups = page.watch.buying?.groups, takesBack = false) {
  const { stream, current, drawn, buying } = page.watch;
  // Only the order that is on the screen, and only once.
  if (control.ariaDisabled === "true" || isBusy(page.watch) || drawn !== current) return;
  const [writer, quantities] = [new OrderWriter(stream, buying), takesBack || checkedColumns().at(-1).values];
  placedAt = current.seq;
  try {
    await (takesBack ? writer.amend(groups.flatMap(({ placed }) => placed), { quantity: 0 }) : record(writer, groups, quantities));
    toast(takesBack ? "The order is no longer recorded." : "The order is recorded as arriving.");
    for (const i of groups.flatMap(({ items }) => items)) edits.delete(entryNames(current)[i]);
    changes.save();
  } catch (failure) {
    placedAt = null;
    throw failure;
  } finally {
    redraw();
  }
}

$("find").oninput = redraw;
$("download").onclick = () => attempt(() => download());
$("placed").onclick = () => attempt(() => place($("placed")));
$("take-back").onclick = () => attempt(() => place($("take-back"), undefined, true));
$("open-stock").onclick = () => attempt(() => isOpening(askForStock(page.watch.stream)));
$("open-position").onclick = () => askForPosition(page.watch.stream, page.watch.current);
