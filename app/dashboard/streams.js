// Choosing among the server's streams.

import { $, element, fillSelect, hasChanged } from "./dom.js";

export function showStreams(items, current) {
  fillSelect($("stream"), items.map(({ name }) => name));
  if (document.activeElement !== $("stream")) $("stream").value = current;
  // The others are listed only while they need attention.
  const troubled = items.filter(({ name, alarm, status }) => name !== current && (alarm || status === "failed"));
  const texts = troubled.map(({ name, alarm }) => `${name}: ${alarm ? "alarm" : "failed"}`);
  $("streams").hidden = !troubled.length;
  if (!hasChanged($("streams"), texts)) return;
  $("streams").replaceChildren(...troubled.map(({ name }, k) => element("li", {}, element("a", { href: `#${name}` }, texts[k]))));
}
