// The text of the page. Everything from the server is set as text, never as markup.

export const $ = (id) => document.getElementById(id);

const AUDIT_WARM_UP = 30;
const SOLD_OUT = "Some items sold out. It holds only if demand above those sales is as assumed.";
const BASIS = {
  proven: "Proved for independent samples from any distribution on the support.",
  asymptotic: "Calibrated on your data. Assumes independent samples from one distribution.",
  average: "On average over the forecasts, if their errors are independent. A single day may exceed it.",
  assumed: "The paper's formula. It holds only if its constants happen to fit your data.",
  none: "The bound covers distributions within the radius, with no claim that yours is one.",
};

export function figure(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) return value.toExponential(3);
  return value.toLocaleString("en", size < 1e4 ? { maximumSignificantDigits: 5 } : { maximumFractionDigits: 0 });
}

export const element = (tag, properties = {}, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

export function fillTable(table, rows) {
  const line = (cells, r) => element("tr", {}, ...cells.map((cell, c) => element(r && c ? "td" : "th", {}, cell)));
  table.replaceChildren(...rows.map(line));
}

export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

export function setPill(id, text, tone = "") {
  Object.assign($(id), { textContent: text, className: `pill ${tone}` });
}

export function fillSelect(select, labels, values = labels) {
  const shown = [...select.options].map((option) => option.text);
  if (JSON.stringify(shown) === JSON.stringify(labels)) return false;
  select.replaceChildren(...labels.map((label, i) => new Option(label, values[i])));
  return true;
}

export function columnNames(stream) {
  return stream.columns ?? Array.from({ length: stream.dimension ?? 0 }, (_, i) => `column ${i + 1}`);
}

let listed;
export function showStreams(items, current) {
  const troubled = (stream) => stream.alarm || stream.status === "failed";
  const shown = items.toSorted((a, b) => troubled(b) - troubled(a));
  const texts = shown.map(({ name, alarm, status }) => name + (alarm ? ": alarm" : status === "failed" ? ": failed" : ""));
  $("streams").hidden = items.length < 2;
  if (listed === (listed = JSON.stringify([texts, current]))) return;
  const link = (stream, k) =>
    element("a", {
      href: `#${stream.name}`,
      textContent: texts[k],
      className: troubled(stream) ? "bad" : "",
      ariaCurrent: stream.name === current ? "page" : null,
    });
  $("streams").replaceChildren(...shown.map((stream, k) => element("li", {}, link(stream, k))));
}

let noted;
export function showNotes(notes, withdraw) {
  // Rebuilding them on every update would swallow a click.
  if (noted === (noted = JSON.stringify(notes))) return;
  const banner = (note) => {
    const [, text, rows] = note.match(/^(.*); if that is a mistake, .*DELETE \/samples\?rows=([\d-]+)$/s) ?? [, note];
    const button = rows ? [element("button", { textContent: `Withdraw ${rows}`, onclick: () => withdraw(rows) })] : [];
    return element("p", { className: "banner" }, sentence(text), ...button);
  };
  $("notes").replaceChildren(...notes.map(banner));
}

export function showEmpty(stream, current) {
  $("live").hidden = true;
  $("empty").hidden = false;
  $("drop").hidden = current?.n_received > 0;
  $("empty-actions").hidden = !stream || current.n_received > 0;
  if (!stream) {
    $("empty-title").textContent = "There are no streams";
    $("empty-text").textContent = "";
  } else if (current.n_received) {
    $("empty-title").textContent = "No certificate yet";
    $("empty-text").textContent = `${current.n_received} samples are stored.`;
  } else {
    const shape = stream.columns?.join(", ") ?? `${stream.dimension ?? "any count of"} numbers`;
    const server = new URL(".", location.href).href.replace(/\/$/, "");
    $("empty-title").textContent = `${stream.name} is waiting for samples`;
    $("empty-text").textContent = `Each sample is one row of ${shape}. A decision appears with the first.`;
    $("empty-command").textContent = `onda send data.csv --stream ${stream.name} --url ${server}`;
  }
}

export function showDocument(stream, current) {
  const { audit, message } = current;
  $("alarm").hidden = !audit.alarm;
  $("message").hidden = !message;
  $("message").textContent = message ? sentence(message) : "";
  $("message").classList.toggle("bad", current.status === "failed");
  if (!current.decision) return showEmpty(stream, current);
  $("empty").hidden = true;
  $("live").hidden = false;

  const waiting = current.n_received - current.n;
  const testing = audit.scored > AUDIT_WARM_UP;
  const texts = {
    cost: `for ${[current.inventory?.serves].flat().sort().at(-1) ?? current.forecast?.time ?? stream.cost}`,
    certificate: figure(current.certificate),
    "certificate-note": [
      "An upper bound on the expected cost.",
      `${current.forecast ? "Under past errors of the forecast" : "On past samples"} the cost averages ${figure(current.empirical_cost)}.`,
      current.reserve ? `The bound includes a reserve of ${figure(current.reserve)}.` : "",
      ...(current.limits ?? []).map(({ name, bound, at_most }) => `Limit “${name}”: ${figure(bound)}, of at most ${figure(at_most)}.`),
    ].join(" "),
    confidence: percent(current.confidence),
    "confidence-note": current.sold_out && current.guarantee === "assumed" ? SOLD_OUT : BASIS[current.guarantee],
    samples: current.n.toLocaleString("en"),
    "samples-note": [
      current.n_used < current.n ? `The latest ${figure(current.n_used)} are in use.` : "All are in use.",
      current.as_of ? `The newest is of ${current.as_of}.` : "",
      current.retracted ? `${figure(current.retracted)} withdrawn.` : "",
      current.atoms < current.n_used ? `Compressed to ${figure(current.atoms)} atoms.` : "",
      waiting > 0 ? `${figure(waiting)} more are waiting.` : "",
    ].join(" "),
    audit: audit.alarm ? "Alarm" : testing ? "No alarm" : audit.scored ? "Warming up" : "Starts now",
    "audit-note": audit.scored
      ? `${figure(audit.scored)} later samples cost ${figure(audit.realised)} on average, against ${figure(audit.promised)} promised.`
      : "Each new sample will be scored against the promise then in force. For the past, see the replay.",
    radius: figure(current.radius),
  };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  $("audit").className = audit.alarm ? "bad" : testing ? "good" : "";
  setPill("status", current.status, { optimal: "good", final: "good", failed: "bad" }[current.status]);
}

function percent(confidence) {
  if (confidence === null) return "No claim";
  return confidence > 0.999999 ? "> 99.9999%" : `${Number((100 * confidence).toPrecision(6))}%`;
}

let toastTimer;
export function toast(text) {
  Object.assign($("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 8000);
}
