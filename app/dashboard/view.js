// The certificate in words, and what shows while there is none.

import { $, fillTable, setPill } from "./dom.js";
import { counted, figure, sentence } from "./format.js";

const AUDIT_WARM_UP = 30;
const SOLD_OUT = "Some items sold out. It holds only if demand above those sales is as assumed.";
const BASIS = {
  proven: "Proved for independent samples from any distribution on the support.",
  asymptotic: "Calibrated on your data. Assumes independent samples from one distribution.",
  average: "On average over the forecasts, if their errors are independent. A single day may exceed it.",
  assumed: "The paper's formula. It holds only if its constants happen to fit your data.",
  none: "The bound covers distributions within the radius, with no claim that yours is one.",
};

export function showEmpty(stream, current) {
  for (const part of document.querySelectorAll(".live")) part.hidden = true;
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
  $("message").hidden = !message || (current.decision && current.status !== "failed"); // then it is among the notes
  $("message").textContent = message ? sentence(message) : "";
  $("message").classList.toggle("bad", current.status === "failed");
  if (!current.decision) return showEmpty(stream, current);
  $("empty").hidden = true;
  for (const part of document.querySelectorAll(".live")) part.hidden = false;

  const waiting = current.n_received - current.n;
  const testing = audit.scored > AUDIT_WARM_UP;
  const texts = {
    certificate: figure(current.certificate),
    "certificate-note": [
      "An upper bound on the expected cost.",
      `${current.forecast ? "Under past errors of the forecast" : "On past samples"} the cost averages ${figure(current.empirical_cost)}.`,
      current.reserve ? `The bound includes a reserve of ${figure(current.reserve)}.` : "",
    ].join(" "),
    confidence: percent(current.confidence),
    "confidence-note": current.sold_out && current.guarantee === "assumed" ? SOLD_OUT : BASIS[current.guarantee],
    samples: (current.n - current.retracted).toLocaleString("en"),
    "samples-note": [
      current.inventory ? "" : current.n_used < current.n - current.retracted ? `The latest ${figure(current.n_used)} are in use.` : "All are in use.",
      current.as_of ? `The newest is of ${current.as_of}.` : "",
      current.retracted ? `${figure(current.retracted)} withdrawn or mended.` : "",
      current.atoms < current.n_used ? `Compressed to ${figure(current.atoms)} atoms.` : "",
      waiting > 0 ? `${figure(waiting)} more are waiting.` : "",
    ].join(" "),
    audit: audit.alarm ? "Alarm" : testing ? "No alarm" : audit.scored ? "Warming up" : "Starts now",
    "audit-note": audit.scored
      ? `${counted(audit.scored, "later sample")} cost ${figure(audit.realised)} on average, against ${figure(audit.promised)} promised.`
      : "Each new sample will be scored against the promise then in force. For the past, see the replay.",
    radius: figure(current.radius),
  };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  const limits = current.limits.map((limit) => [limit.name, ...["bound", "at_most", "empirical", "price"].map((key) => figure(key === "price" && Math.abs(limit.price) < 1e-8 ? limit.price && 0 : limit[key]))]);
  fillTable($("limits"), [["Limit", "Certified bound", "At most", "On the samples", "Saved by one more unit"], ...limits]);
  $("limits-card").hidden = !limits.length;
  $("audit").className = audit.alarm ? "bad" : testing ? "good" : "";
  setPill("status", current.status, { optimal: "good", final: "good", failed: "bad" }[current.status]);
}

function percent(confidence) {
  if (confidence === null) return "No claim";
  return confidence > 0.999999 ? "> 99.9999%" : `${Number((100 * confidence).toPrecision(6))}%`;
}
