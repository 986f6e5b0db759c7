// @ts-check
// Finding the page's parts, with their types.

/** @param {string} id */
export function byId(id) {
  const part = document.getElementById(id);
  if (!part) throw new Error(`The page has no #${id}.`);
  return part;
}

/** @param {string} id That of a dialog. */
export function formOf(id) {
  const form = byId(id).querySelector("form");
  if (!form) throw new Error(`#${id} has no form.`);
  return form;
}

/**
 * Returns the input with this name, inside a form or another part.
 * @param {Element} part
 * @param {string} name
 */
export function inputIn(part, name) {
  const input = part.querySelector(`input[name="${name}"]`);
  if (!(input instanceof HTMLInputElement)) throw new Error(`The form has no ${name}.`);
  return input;
}
