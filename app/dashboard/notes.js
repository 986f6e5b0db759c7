// The stream's notes, with a button in place of the command that each one names.

import { showCell, withdraw } from "./data.js";
import { attempt } from "./dialog.js";
import { $, button, element, hasChanged } from "./dom.js";
import { counted, sentence } from "./format.js";
import { page } from "./state.js";

const WITHDRAWAL = /^(.*); if that is a mistake, .*DELETE \/samples\?rows=([\d-]+)$/s;
const STOCK = /^(.*); state it (?:again )?with stock\(\)/s;

export function showNotes(notes) {
  if (!hasChanged($("notes"), notes)) return;
  $("notes").replaceChildren(...notes.map(banner));
  Object.assign($("to-notes"), { hidden: !notes.length, textContent: counted(notes.length, "note") });
}

function banner(note) {
  const [wild, stock] = [note.match(WITHDRAWAL), note.match(STOCK)];
  const writes = { className: "writes" };
  const buttons = wild
    ? [button("Show", () => showCell(parseInt(wild[2]), note.match(/ in column (\d+)/)?.[1] - 1)), button(`Withdraw ${wild[2]}`, () => attempt(() => withdraw(page.watch.stream, wild[2])), writes)]
    : stock
      ? [button("Enter stock", () => $("open-stock").click(), writes)]
      : [];
  return element("p", { className: "banner" }, sentence(wild?.[1] ?? stock?.[1].replace("no order assumed", "only the recorded orders") ?? note), ...buttons);
}

$("to-notes").onclick = () => $("notes").focus();
