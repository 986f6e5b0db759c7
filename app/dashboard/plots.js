// The plots.

import { $, hasChanged } from "./dom.js";
import { figure } from "./format.js";

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
// Plotly reads markup in titles, and a column's name is the user's text.
const escape = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;");

function draw(id, traces, xaxis, yaxis = {}, legend = {}, more = {}) {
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
    ...more,
  };
  if (hasChanged($(id), [traces, layout])) Plotly.react(id, traces, layout, { displayModeBar: false, responsive: true });
}

const timeAxis = (isDated) => (isDated ? { type: "date" } : { type: "linear", title: { text: "samples" } });

export function drawRecent({ isDated, points, stock }, isShop, hasOwnEntry) {
  const series = (name, tone, read, style = {}) => ({
    name,
    x: points.map(({ x }) => x),
    y: points.map((point) => read(point) ?? null),
    mode: "lines",
    line: { color: colour(tone), width: 2 },
    ...style,
  });
  const has = (key) => points.some((point) => typeof point[key] === "number");
  const width = (p, sign) => (p.scale ? Math.max(isShop ? 0 : -Infinity, p.mean + sign * 2 * p.scale) : null);
  const edge = (sign, style) => series("forecast's band", "line", (p) => width(p, sign), { line: { width: 0 }, ...style });
  // Each stretch of forecasts gets a band of its own, or the gaps between them would be filled too.
  const stretches = points.reduce((all, p, k) => (p.scale ? (points[k - 1]?.scale ? all.at(-1).push(k) : all.push([k])) && all : all), []);
  const band = stretches.flatMap((stretch, s) => {
    const part = (trace) => ({ ...trace, x: stretch.map((k) => trace.x[k]), y: stretch.map((k) => trace.y[k]) });
    const style = stretch.length > 1 ? { fill: "tonexty", fillcolor: "rgba(128, 140, 160, 0.25)", showlegend: !s } : { mode: "markers", marker: { symbol: "line-ew-open", color: colour("quiet") }, showlegend: false };
    return [part(edge(-1, { ...(stretch.length === 1 && style), showlegend: false })), part(edge(1, style))];
  });
  const isSparse = points.filter((point) => "decision" in point).length < 3;
  const decided = series(isShop ? "order" : "decision (right)", "accent", (p) => p.decision, {
    yaxis: isShop ? "y" : "y2",
    mode: isSparse ? "lines+markers" : "lines",
  });
  const dots = (name, tone, isSoldOut, marker) =>
    series(name, tone, (p) => (Boolean(p.isSoldOut) === isSoldOut ? p.sample : null), { mode: "markers", marker: { color: colour(tone), ...marker } });
  const bars = (name, tone) => ({ name, type: "bar", x: stock.places, y: stock[name], marker: { color: colour(tone) } });
  const traces = [
    ...band,
    ...(stock ? [bars("on hand", "quiet"), bars("arriving", "good"), bars("order", "accent")] : hasOwnEntry && has("decision") ? [decided] : []),
    dots(isShop ? "sales" : "sample", "text", false, { size: 5 }),
    ...(points.some((p) => p.isSoldOut) ? [dots("sold out", "warm", true, { size: 9, symbol: "triangle-up" })] : []),
  ];
  const yaxis2 = { overlaying: "y", side: "right", showgrid: false, zeroline: false, automargin: true, rangemode: "tozero", tickmode: "auto" };
  draw("recent-plot", traces, timeAxis(isDated), {}, { itemsizing: "trace", traceorder: "normal" }, { yaxis2, barmode: "stack" });
  $("recent-note").textContent = points.some((point) => point.isReplayed) ? "What lies before the stream went live is the replay's." : "";
}

export function drawProjection(times, { mean, low, high }) {
  const isDated = typeof times[0] === "string";
  const x = isDated ? times : times.map((passed) => passed + 1);
  const edge = (y, style) => ({ x, y, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false, ...style });
  const band = x.length > 1 ? [edge(low), edge(high, { name: "9 times in 10", showlegend: true, fill: "tonexty", fillcolor: "rgba(128, 140, 160, 0.25)" })] : [];
  const whiskers = { symmetric: false, array: [high[0] - mean[0]], arrayminus: [mean[0] - low[0]], color: colour("quiet"), visible: x.length === 1 };
  const stock = { name: "stock left", x, y: mean, mode: "lines+markers", line: { color: colour("accent"), width: 2 }, error_y: whiskers };
  const ticks = x.length <= 10 ? { tickvals: x } : {};
  const days = times[0].length === 10 ? { tickformat: x.length <= 10 ? "%a<br>%-d" : "%-d %b" } : {};
  draw("stock-plot", [...band, stock], isDated ? { type: "date", ...ticks, ...days } : { title: { text: "periods from now" }, ...ticks }, { rangemode: "tozero" }, { traceorder: "reversed" });
}

export function drawReplay({ places, total_costs: costs, total_returns: returns }, labels, base) {
  const tones = { robust: "accent", sample_average: "quiet", without_forecast: "good", without_trading: "warm" };
  const curve = (run) => (returns ? returns[run] : costs[run].map((total, k) => (costs[base]?.[k] ?? 0) - total));
  const traces = Object.keys(tones)
    .filter((run) => run in costs && (returns || run !== base))
    .map((run) => ({ name: labels[run], x: places, y: curve(run), mode: "lines", line: { color: colour(tones[run]), width: 2 } }));
  const yaxis = returns ? { title: { text: "returns, summed" }, tickformat: ".0%" } : { title: { text: `saved against ${labels[base]?.toLowerCase() ?? "nothing"}` } };
  draw("replay-plot", traces, timeAxis(typeof places[0] === "string"), yaxis);
}

export function drawHistory(history) {
  for (const card of document.querySelectorAll(".past")) card.hidden = history.length < 2;
  if (history.length < 2) return;
  const isDated = history.every((entry, k) => entry.as_of && (!k || entry.as_of >= history[k - 1].as_of));
  const series = (name, tone, read, dash = "solid") => ({
    name,
    x: history.map((entry) => (isDated ? entry.as_of : entry.n)),
    y: history.map(read),
    mode: history.length < 20 ? "lines+markers" : "lines",
    line: { color: colour(tone), width: 2, dash },
  });
  const few = history.at(-1).n - history[0].n < 8;
  const n = { ...timeAxis(isDated), dtick: few && !isDated ? 1 : undefined };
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
