// A file's first lines, with each column's role above it.

import { element } from "./dom.js";
import { fold } from "./format.js";

const ROLES = {
  series: "one item's numbers",
  time: "date or time",
  item: "name of the item",
  value: "amount",
  sold_out: "sold out?",
  feature: "known in advance",
  ignore: "leave out",
};
const listed = (names) => [names ?? []].flat().map(fold);

// Without a layout, the columns that became samples are known, and the first may have the dates.
export function rolesIn(header, advice) {
  const { layout, forecast } = advice?.spec ?? {};
  if (!advice) return header.map(() => "series");
  if (!layout) {
    const used = new Set(listed(advice.columns ?? header));
    return header.map((name, i) => (used.has(fold(name)) ? "series" : !i && advice.first_dates ? "time" : "ignore"));
  }
  const named = { feature: forecast?.features, ...layout };
  const sets = Object.keys(ROLES).map((role) => [role, new Set(listed(named[role]))]);
  const rest = (i) => (layout.across ? (i || layout.item ? "series" : "item") : layout.item ? "ignore" : "series");
  return header.map((name, i) => sets.find(([, names]) => names.has(fold(name)))?.[0] ?? rest(i));
}

export function showRoles(table, [header, ...lines], roles, isAcross) {
  const choice = (name, i) => {
    const label = (role) => (role === "series" && isAcross ? "one period" : ROLES[role]);
    const options = Object.keys(ROLES).map((role) => new Option(label(role), role, false, role === roles[i]));
    return element("select", { ariaLabel: `Role of ${name || `column ${i + 1}`}` }, ...options);
  };
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  table.replaceChildren(row("td", header.map(choice)), row("th", header), ...lines.map((line) => row("td", line)));
}

// What the roles do not say, such as the length of a period, stays as it was proposed.
export function chosenLayout(table, header, isAcross, proposed = {}) {
  const roles = [...table.querySelectorAll("select")].map((select) => select.value);
  const named = (role) => header.filter((_, i) => roles[i] === role);
  const { time, item, value, sold_out, ignore, across, ...layout } = proposed;
  for (const role of ["time", "item", "value", "sold_out"]) {
    if (named(role).length) layout[role] = named(role).length > 1 ? named(role) : named(role)[0];
  }
  if (String(layout.time) !== String(time)) delete layout.time_format;
  if (!layout.time && !isAcross) delete layout.every;
  if (isAcross) layout.across = true;
  if (layout.item && !isAcross) layout.absent ??= 0;
  else if (named("ignore").length) layout.ignore = named("ignore");
  for (const role of ["value", "sold_out"]) {
    if (named(role).length > 1) throw new Error(`Only one column can be “${ROLES[role]}”.`);
    if (layout[role] && !layout.item) throw new Error(`“${ROLES[role]}” needs a column with the name of the item.`);
  }
  if (layout.item && !layout.time && !isAcross) throw new Error("Say which column has the date or time.");
  return { layout: JSON.stringify(layout), features: named("feature").map((name) => `"${name.replaceAll('"', '""')}"`).join() };
}
