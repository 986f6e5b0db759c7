// The reader's options, which both dialogs for files have.

import { $ } from "./dom.js";

export function addReadingOptions(fieldset) {
  fieldset.append($("reading-options").content.cloneNode(true));
}

export function readingOptions(fieldset) {
  const given = [...fieldset.elements].map(({ name, type, checked, value }) => [name, type === "checkbox" ? checked : value]);
  return Object.fromEntries(given.filter(([, value]) => value));
}

export function setReadingOptions(fieldset, options) {
  for (const control of fieldset.elements) {
    const value = options[control.name];
    Object.assign(control, control.type === "checkbox" ? { checked: Boolean(value) } : { value: value ?? "" });
  }
}
