// A new stream from a spec.

import { putSpec, request } from "./api.js";
import { attempt, onSubmit, open } from "./dialog.js";
import { $, fillSelect } from "./dom.js";
import { specText } from "./format.js";

export async function createStream(name, spec) {
  const { items } = await request("streams");
  if (items.some((stream) => stream.name === name)) throw new Error(`${name} already exists.`);
  await putSpec(name, spec);
}

export function setUpCreate(connect) {
  const form = onSubmit("create-dialog", async ({ stream, spec }) => {
    await createStream(stream.value, spec.value);
    connect(stream.value);
  });
  const { example, own, spec } = form.elements;
  let examples = {};
  example.onchange = own.onchange = () => {
    const chosen = structuredClone(examples[example.value]);
    own.disabled = Object.values(chosen.cost).some((value) => Array.isArray(value?.[0])); // its matrices fix the columns
    if (own.checked && !own.disabled) {
      // Everything that is written out per column goes with the example's columns.
      for (const key of ["columns", "dimension", "decision"]) delete chosen[key];
      for (const [key, value] of Object.entries(chosen.cost)) chosen.cost[key] = [value].flat()[0];
    }
    spec.value = specText(chosen);
  };
  $("open-create").onclick = () =>
    attempt(async () => {
      examples = await request("examples");
      open(form);
      fillSelect(example, Object.keys(examples));
      example.value = "stocks";
      example.onchange();
    });
}
