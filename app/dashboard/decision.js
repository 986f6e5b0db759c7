// The decision as a table and as a file.

import { $, element, figure } from "./view.js";

const MAX_ROWS = 60;

export const entryNames = ({ columns, decision }) => columns ?? decision.map((_, i) => `x${i + 1}`);

export function showDecision(current) {
  const { decision, auxiliary, trade } = current;
  const [names, isLong] = [entryNames(current), decision.length > 12];
  const wanted = isLong ? $("find").value.trim().toLowerCase() : "";
  const found = [...names.keys()].filter((i) => names[i].toLowerCase().includes(wanted));
  if (isLong) found.sort((a, b) => Math.abs(decision[b]) - Math.abs(decision[a]));
  const largest = Math.max(...decision.map(Math.abs)) || 1;
  const row = (name, bar, cells, className = "") =>
    element(
      "tr",
      { className },
      element("th", { textContent: name, title: name }),
      element("td", {}, ...bar),
      ...cells.map((text) => element("td", {}, text)),
    );
  const entry = (i) => {
    const bar = element("div", { className: decision[i] < 0 ? "bar negative" : "bar" });
    bar.style.width = `${(100 * Math.abs(decision[i])) / largest}%`;
    const change = trade ? [trade[i] ? `${trade[i] > 0 ? "+" : ""}${figure(trade[i])}` : "–"] : [];
    return row(names[i], [bar], [figure(decision[i]), ...change]);
  };
  $("decision").replaceChildren(
    ...(trade ? [row("", [], ["hold", "trade"], "quiet")] : []),
    ...found.slice(0, MAX_ROWS).map(entry),
    ...Object.entries(auxiliary).map(([name, value]) => row(name, [], [figure(value), ...(trade ? [""] : [])], "quiet")),
  );
  $("find").hidden = !isLong;
  $("decision-note").textContent = found.length > MAX_ROWS ? `The largest ${MAX_ROWS} of ${figure(found.length)}.` : "";
}

export function downloadDecision(current) {
  // An apostrophe keeps a spreadsheet from running a name as a formula.
  const quoted = (name) => `"${name.replace(/^[=+\-@\t\r']/, "'$&").replaceAll('"', '""')}"`;
  const { decision, trade } = current;
  const lines = entryNames(current).map((name, i) => [quoted(name), decision[i], ...(trade ? [trade[i]] : [])]);
  const text = [["name", "decision", ...(trade ? ["trade"] : [])], ...lines].map((cells) => `${cells.join(",")}\n`);
  const href = URL.createObjectURL(new Blob(text, { type: "text/csv" }));
  element("a", { href, download: `${current.stream}-decision.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}
