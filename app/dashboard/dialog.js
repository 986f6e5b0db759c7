// What the dialogs share, and the one that asks for a token.

import { request, setToken } from "./api.js";
import { $, toast } from "./dom.js";

export const needsToken = (failure) => [401, 403].includes(failure.status);
export const attempt = (action) => action().catch((failure) => (needsToken(failure) ? askForToken() : toast(failure.message)));
export const showError = (form, text = "") => (form.querySelector(".error[role=alert]").textContent = text);

export function onSubmit(id, action) {
  const dialog = $(id);
  const form = dialog.querySelector("form");
  const [button, cancel] = [form.querySelector(".primary"), dialog.querySelector("[data-close]")];
  cancel.onclick = () => dialog.close();
  // A request that has left cannot be taken back.
  dialog.addEventListener("cancel", (event) => cancel.disabled && event.preventDefault());
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (cancel.disabled) return;
    button.ariaDisabled = cancel.disabled = true;
    try {
      await action(form.elements, event.submitter);
      dialog.close();
    } catch (failure) {
      showError(form, failure.message);
      if (needsToken(failure)) askForToken();
    } finally {
      button.ariaDisabled = cancel.disabled = false;
    }
  };
  return form;
}

export function open(form) {
  form.reset();
  showError(form);
  if (!form.parentElement.open) form.parentElement.showModal();
}

export function askForToken() {
  if (!$("token-dialog").open) open($("token-dialog").querySelector("form"));
}

export function setUpToken(connect) {
  onSubmit("token-dialog", async ({ token }) => {
    setToken(token.value.trim());
    await request("streams");
    connect();
  });
  $("open-token").onclick = askForToken;
}

let opening;

// Tells that a dialog opens once this promise is settled, so that a file dropped meanwhile waits for it.
export function isOpening(promise) {
  return (opening = promise);
}

// A dropped file goes to the open dialog; or else `choose` opens one.
export function setUpDrop(choose) {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  addEventListener("dragover", (event) => hasFiles(event) && event.preventDefault());
  addEventListener("drop", async (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    const kept = new DataTransfer(); // the event's own files can be read only while it lasts
    for (const file of event.dataTransfer.files) kept.items.add(file);
    await Promise.allSettled([opening]);
    if (!document.querySelector("dialog[open]")) choose();
    giveFile(kept.files);
  });
}

export function giveFile(files) {
  const dialog = document.querySelector("dialog[open]");
  const input = dialog?.querySelector("input[type=file]");
  if (!input) return dialog && showError(dialog, "This form takes no file.");
  if (dialog.querySelector("[data-close]").disabled) return showError(dialog, "The file was not taken. Drop it again when this form has closed.");
  input.files = files;
  input.dispatchEvent(new Event("change"));
}
