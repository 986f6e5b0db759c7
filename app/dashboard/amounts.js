// A dialog with amounts by name, which can be typed, pasted or read from a file.

import { onSubmit, open, showError } from "./dialog.js";
import { $, element } from "./dom.js";
import { fold, sentence } from "./format.js";

const MOST_ROWS = 200;

// What the dialog is open for: {names, headers, values (a list for each header), read, save}.
let job, reading;
let isUnread = false;
let rows = []; // kept while searching, as inputs are slow to make

const form = onSubmit("amounts-dialog", async () => {
  if (isUnread) reading = read();
  if (!(await reading)) throw new Error(form.querySelector(".error").textContent);
  await job.save(job.values);
});
const { file, pasted, find } = form.elements;

export function askForAmounts(next) {
  [job, reading, isUnread, rows] = [next, true, false, []];
  open(form);
  $("amounts-title").textContent = job.title;
  $("amounts-hint").textContent = job.hint;
  $("amounts-notes").textContent = "";
  find.hidden = job.names.length <= 12;
  showRows();
}

async function read() {
  const body = file.files[0] ?? pasted.value;
  isUnread = false;
  showError(form);
  try {
    const { values, notes = [] } = body ? await job.read(body, job.values) : job;
    [job.values, rows] = [values, []];
    $("amounts-notes").textContent = notes.map(sentence).join(" ");
    showRows();
    return true;
  } catch (failure) {
    showError(form, failure.message);
    return false;
  }
}

function showRows() {
  const { names, headers, values } = job;
  const found = [...names.keys()].filter((i) => fold(names[i]).includes(fold(find.value)));
  const input = (i, column) =>
    element("input", {
      type: "number",
      step: "any",
      value: values[column][i] || "",
      placeholder: "0",
      ariaLabel: `${headers[column]}: ${names[i]}`,
      oninput: ({ target }) => (job.values[column][i] = target.valueAsNumber || 0),
    });
  const row = (i) => element("tr", {}, element("th", {}, names[i]), ...headers.map((_, column) => element("td", {}, input(i, column))));
  const head = element("tr", {}, ...["", ...headers].map((text) => element("th", {}, text)));
  $("amounts").replaceChildren(element("thead", {}, head), ...found.slice(0, MOST_ROWS).map((i) => (rows[i] ??= row(i))));
  $("amounts-more").textContent = found.length > MOST_ROWS ? `The first ${MOST_ROWS} of ${found.length}; search for the others.` : "";
}

file.onchange = pasted.onchange = () => (reading = read());
pasted.oninput = () => {
  [file.value, isUnread] = ["", true];
};
pasted.onpaste = () => setTimeout(pasted.onchange);
find.oninput = showRows;
find.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
