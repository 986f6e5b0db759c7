// Building the page. Everything from the server is set as text, never as markup.

export const $ = (id) => document.getElementById(id);

export const element = (tag, properties = {}, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

export const button = (textContent, onclick, more = {}) => element("button", { type: "button", textContent, onclick, ...more });

export function fillTable(table, rows) {
  const line = (cells, r) => element("tr", {}, ...cells.map((cell, c) => element(r && c ? "td" : "th", {}, cell)));
  table.replaceChildren(...rows.map(line));
}

export function fillSelect(select, labels, values = labels) {
  if (!hasChanged(select, labels)) return false;
  select.replaceChildren(...labels.map((label, i) => new Option(label, values[i])));
  return true;
}

export function setPill(id, text, tone = "") {
  Object.assign($(id), { textContent: text, className: `pill ${tone}` });
}

const shown = new WeakMap();
// Rebuilding a part on every update would swallow a click, or what is being typed.
export function hasChanged(part, content) {
  const [before, now] = [shown.get(part), JSON.stringify(content)];
  shown.set(part, now);
  return before !== now;
}

// Rebuild it, and give the keyboard's focus back to the control with the same key.
export function keepingFocus(part, rebuild) {
  const key = part.contains(document.activeElement) && document.activeElement.key;
  rebuild();
  if (key) [...part.querySelectorAll("button, input")].find((control) => control.key === key)?.focus({ preventScroll: true });
}

let toastTimer;
export function toast(text) {
  Object.assign($("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 8000);
}
