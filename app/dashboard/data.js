// The latest samples as a table, in which a cell can be mended and a row withdrawn.

import { write } from "./api.js";
import { onSubmit, open } from "./dialog.js";
import { $, button, element, hasChanged, keepingFocus } from "./dom.js";
import { figure, fold } from "./format.js";
import { columnNames, isShop, page, redraw } from "./state.js";

const PERIODS = 7;
const MOST_ITEMS = 100;
const MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

let skipped = 0; // of the newest periods
let mending;

export const samplesWanted = () => Math.max(60, skipped + 2 * PERIODS);
const label = (recent, k) => recent.times[k] ?? `row ${recent.rows[k]}`;

export function showData({ stream, recent }) {
  if (hasChanged($("data-find"), stream.name)) [skipped, $("data-find").value] = [0, ""];
  const names = columnNames(stream);
  const periods = [...recent.rows.keys()].reverse().slice(skipped, skipped + PERIODS);
  const marked = (kind) => new Set(periods.flatMap((k) => recent[kind][k]));
  const [wild, soldOut] = [marked("wild"), marked("sold_out")];
  const found = [...names.keys()].filter((i) => fold(names[i]).includes(fold($("data-find").value)));
  if (names.length > 12) found.sort((a, b) => wild.has(b) - wild.has(a) || soldOut.has(b) - soldOut.has(a));
  const items = found.slice(0, MOST_ITEMS);
  $("data-find").hidden = names.length <= 12;
  $("sold-out-key").hidden = !isShop(stream);
  $("data-later").disabled = !skipped;
  $("data-earlier").disabled = skipped + PERIODS >= recent.rows.length;
  $("data-more").textContent = found.length > MOST_ITEMS ? `The first ${MOST_ITEMS} of ${figure(found.length)}, marked ones first.` : "";
  const content = periods.map((k) => [recent.rows[k], recent.wild[k], recent.sold_out[k]]);
  if (!hasChanged($("data"), [stream.name, names, items, content, page.mayWrite])) return;

  const cell = (i, k) => {
    const marks = [["wild", "wild"], ["sold_out", "sold out"]].filter(([kind]) => recent[kind][k].includes(i));
    const [text, title] = [figure(recent.samples[k][i]), marks.map(([, word]) => word).join(", ")];
    const ariaLabel = `${names[i]}, ${label(recent, k)}: ${text}${title && `, ${title}`}`;
    const shown = page.mayWrite ? button(text, () => mend(stream, recent, k, i), { ariaLabel, tabIndex: -1, key: `${i} ${periods.indexOf(k)}` }) : text;
    return element("td", { className: marks.map(([kind]) => kind).join(" "), title }, shown);
  };
  const head = element("tr", {}, element("th"), ...periods.map((k) => element("th", {}, label(recent, k))));
  const rows = items.map((i) => element("tr", {}, element("th", { scope: "row" }, names[i]), ...periods.map((k) => cell(i, k))));
  keepingFocus($("data"), () => $("data").replaceChildren(element("thead", {}, head), element("tbody", {}, ...rows)));
  if ($("data").querySelector("button")) $("data").querySelector("button").tabIndex = 0;
}

// Turn to the page that has this cell of the stream.
export function showCell(row, column) {
  const { stream, recent, current } = page.watch;
  if (!$("data-find").hidden) $("data-find").value = columnNames(stream)[column] ?? "";
  const place = recent?.rows.indexOf(row) ?? -1;
  skipped = Math.max(0, place < 0 ? Math.min(current.n - row - 3, 9000) : recent.rows.length - 1 - place - 3);
  $("data-card").scrollIntoView();
  $("data-earlier").focus({ preventScroll: true });
  redraw();
}

const form = onSubmit("mend-dialog", async ({ value, sold_out }, submitter) => {
  const { stream, row, column, wasSoldOut } = mending;
  if (submitter.name === "withdraw") return withdraw(stream, String(row), mending.label);
  const flag = sold_out.checked !== wasSoldOut && { sold_out: sold_out.checked };
  const { n_received } = await write(stream, "PATCH", "samples", { row, column, value: value.valueAsNumber, ...flag });
  // Its copy has the next number, which a second correction needs at once.
  const { recent, k } = mending;
  [recent.rows[k], recent.samples[k][column]] = [n_received, value.valueAsNumber];
  redraw();
});

function mend(stream, recent, k, column) {
  mending = { stream, recent, k, row: recent.rows[k], column, label: label(recent, k), wasSoldOut: recent.sold_out[k].includes(column) };
  open(form);
  $("mend-title").textContent = `${columnNames(stream)[column]}, ${mending.label}`;
  $("mend-sold-out").hidden = !isShop(stream);
  form.elements.sold_out.checked = mending.wasSoldOut;
  form.elements.value.value = recent.samples[k][column];
  form.elements.value.select();
}

export async function withdraw(stream, rows, name = `row ${rows}`) {
  if (!confirm(`Withdraw ${name} from ${stream.name}, with all its columns? This cannot be undone.`)) return;
  await write(stream, "DELETE", "samples", undefined, { rows });
}

// One stop for the tab key, and the arrows within.
$("data").onkeydown = (event) => {
  const [move, cell] = [MOVES[event.key], event.target.closest("td")];
  if (!move || !cell) return;
  event.preventDefault();
  $("data").rows[cell.parentElement.rowIndex + move[0]]?.cells[cell.cellIndex + move[1]]?.querySelector("button")?.focus();
};
$("data-find").oninput = redraw;
$("data-earlier").onclick = () => redraw((skipped += PERIODS));
$("data-later").onclick = () => redraw((skipped = Math.max(0, skipped - PERIODS)));
