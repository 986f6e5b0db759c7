// The text of the page. Everything from the server is set as text, never as markup.

export const $ = (id) => document.getElementById(id);

const AUDIT_WARM_UP = 30;
const BASIS = {
  proven: "Proved for independent samples from any distribution on the support.",
  asymptotic: "Calibrated on your data. Assumes independent samples from one distribution.",
  assumed: "The paper's formula. It holds only if its constants happen to fit your data.",
  none: "The bound covers distributions within the radius, with no claim that yours is one.",
};

export function figure(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) return value.toExponential(3);
  return value.toLocaleString("en", size < 1e4 ? { maximumSignificantDigits: 5 } : { maximumFractionDigits: 0 });
}

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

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

export function showEmpty(stream, current) {
  $("live").hidden = true;
  $("empty").hidden = false;
  $("empty-actions").hidden = !stream || current.n_received > 0;
  if (!stream) {
    $("empty-title").textContent = "There are no streams";
    $("empty-text").textContent = "Choose New stream to start one from an example.";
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
  $("notes").replaceChildren(
    ...current.notes.map((note) => Object.assign(document.createElement("p"), { className: "banner", textContent: `Note: ${note}.` })),
  );
  $("message").classList.toggle("bad", current.status === "failed");
  if (!current.decision) return showEmpty(stream, current);
  $("empty").hidden = true;
  $("live").hidden = false;

  const waiting = current.n_received - current.n;
  const testing = audit.scored > AUDIT_WARM_UP;
  const texts = {
    cost: `for ${stream.cost}`,
    certificate: figure(current.certificate),
    "certificate-note": `An upper bound on the expected cost. On past samples the cost averages ${figure(current.empirical_cost)}.`,
    confidence: percent(current.confidence),
    "confidence-note": BASIS[current.guarantee],
    samples: current.n.toLocaleString("en"),
    "samples-note": [
      current.n_used < current.n ? `The latest ${figure(current.n_used)} are in use.` : "All are in use.",
      current.atoms < current.n_used ? `Compressed to ${figure(current.atoms)} atoms.` : "",
      waiting > 0 ? `${figure(waiting)} more are waiting.` : "",
    ].join(" "),
    audit: audit.alarm ? "Alarm" : testing ? "No alarm" : "Too early",
    "audit-note": audit.scored
      ? `${figure(audit.scored)} later samples cost ${figure(audit.realised)} on average, against ${figure(audit.promised)} promised.`
      : "Each new sample will be scored against the promise then in force.",
    radius: figure(current.radius),
  };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;
  $("audit").className = audit.alarm ? "bad" : testing ? "good" : "";
  setPill("status", current.status, { optimal: "good", final: "good", failed: "bad" }[current.status]);
  showDecision(stream, current);
}

function percent(confidence) {
  if (confidence === null) return "No claim";
  return confidence > 0.999999 ? "> 99.9999%" : `${Number((100 * confidence).toPrecision(6))}%`;
}

function showDecision(stream, { decision, auxiliary }) {
  const named = stream.columns?.length === decision.length;
  const largest = Math.max(...decision.map(Math.abs)) || 1;
  const row = (name, value, hasBar) => {
    const line = document.createElement("tr");
    line.append(Object.assign(document.createElement("th"), { textContent: name, title: name }));
    const bar = line.insertCell().appendChild(document.createElement("div"));
    line.insertCell().textContent = figure(value);
    if (hasBar) {
      bar.className = value < 0 ? "bar negative" : "bar";
      bar.style.width = `${(100 * Math.abs(value)) / largest}%`;
    } else {
      line.className = "quiet";
    }
    return line;
  };
  $("decision").replaceChildren(
    ...decision.map((value, i) => row(named ? stream.columns[i] : `x${i + 1}`, value, true)),
    ...Object.entries(auxiliary).map(([name, value]) => row(name, value, false)),
  );
}

let toastTimer;
export function toast(text) {
  Object.assign($("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 8000);
}
