// The three plots.

import { $, figure } from "./view.js";

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
// Plotly reads markup in titles, and a column's name is the user's text.
const escape = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;");

function draw(id, traces, xaxis, yaxis = {}, legend = {}) {
  const axis = { gridcolor: colour("line"), zerolinecolor: colour("line"), automargin: true };
  const layout = {
    margin: { t: 8, r: 8, b: 8, l: 8 },
    font: { color: colour("quiet"), family: "system-ui, sans-serif" },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: traces.length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", ...legend },
    dragmode: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
  };
  Plotly.react(id, traces, layout, { displayModeBar: false, responsive: true });
}

export function drawHistory(history) {
  const series = (name, tone, read, dash = "solid") => ({
    name,
    x: history.map((entry) => entry.n),
    y: history.map(read),
    mode: history.length < 20 ? "lines+markers" : "lines",
    line: { color: colour(tone), width: 2, dash },
  });
  const few = history.at(-1).n - history[0].n < 8;
  const n = { title: { text: "samples" }, dtick: few ? 1 : undefined };
  const costs = [
    series("certificate", "accent", (entry) => entry.certificate),
    series("empirical", "quiet", (entry) => entry.empirical_cost),
    series("realised so far", "warm", (entry) => entry.audit.realised),
    // A running mean includes early decisions, so its yardstick is their promises, not today's.
    series("promised so far", "warm", (entry) => entry.audit.promised, "dot"),
  ];
  // The first few samples swing widely, and would flatten the rest of the curve.
  const isLate = (_, k) => history[k].n >= history.at(-1).n / 20;
  const late = costs.flatMap(({ y }) => y.filter(isLate)).filter((value) => value !== null);
  const [low, high] = [Math.min(...late), Math.max(...late)];
  const pad = (high - low || 1) / 15;
  // The thick legend lines of the default would hide the dots.
  draw("cost-plot", costs, n, { range: [low - pad, high + pad] }, { itemsizing: "trace" });
  draw("radius-plot", [series("radius", "accent", (entry) => entry.radius)], n, { rangemode: "tozero" });
}

export function drawWorstCase(names, worst) {
  const [across, up] = [Number($("across").value), Number($("up").value)];
  // Without a support, the worst case may send a sliver of mass arbitrarily far.
  const isVisible = (k) => worst.weights[k] * worst.total > 1e-4;
  const visible = worst.atoms.filter((_, k) => isVisible(k));
  const moved = worst.atoms.filter((atom, k) => isVisible(k) && atom.some((value, i) => value !== worst.origins[k][i]));
  const cloud = (name, rows, marker) => ({
    name,
    marker,
    x: rows.map((row) => row[across]),
    ...(names.length > 1
      ? { mode: "markers", y: rows.map((row) => row[up]) }
      : { type: "histogram", histnorm: "probability", marker: { color: marker.color } }),
  });
  const traces = [
    cloud("samples", worst.origins, { color: colour("accent"), size: 4, opacity: 0.55 }),
    cloud("worst case", names.length > 1 ? moved : visible, { color: colour("warm"), size: 8, symbol: "diamond", opacity: 0.9 }),
  ];
  const title = (i) => ({ title: { text: escape(names[i] ?? "") } });
  draw("worst-plot", traces, title(across), names.length > 1 ? title(up) : {});
  $("worst-note").textContent = [
    `At n = ${figure(worst.n)}. The worst case is the samples, with those that hurt most moved as shown.`,
    worst.next_offset ? `Showing the first ${figure(worst.atoms.length)} of ${figure(worst.total)} atoms.` : "",
    visible.length < worst.atoms.length ? "A sliver of mass lies far off the plot." : "",
  ].join(" ");
}
