// One column's last samples, with what had been forecast and decided for each.

import { request, streamPath } from "./api.js";

const COUNT = 60;

export async function loadSamples(stream, current) {
  const isPrices = stream.spec.samples?.prices;
  const text = await request(`${streamPath(stream.name)}/samples?times=true&last=${COUNT + 1}`);
  const counted = current.n - current.retracted;
  // From the end, because a name in the header may hold a line break.
  const lines = text.trimEnd().split("\n").slice(-Math.min(COUNT + 1, counted)).map((line) => line.split(","));
  const rows = lines.map(([time, ...cells], k) => ({ time, values: cells.map(Number), after: counted - lines.length + k }));
  const asReturns = (row, k) => ({ ...row, values: row.values.map((price, i) => price / rows[k].values[i] - 1) });
  return isPrices ? rows.slice(1).map(asReturns) : rows;
}

// Live documents hold only the chosen entry, and take precedence over the replay.
export function recentSeries(samples, entry, history, replay, current) {
  const known = new Map();
  const { after = [], decision, mean, scale } = (replay?.retracted === current.retracted && replay.result?.recent) || {};
  after.forEach((count, k) => known.set(count, { decision: decision?.[k], mean: mean?.[k], scale: scale?.[k], isReplayed: true }));
  for (const past of history.filter(({ retracted = 0 }) => retracted === current.retracted)) {
    const { mean, scale } = past.forecast ?? {};
    known.set(past.n - current.retracted, { decision: past.decision[0], mean: mean?.[0], scale: scale?.[0] });
  }
  const isDated = samples.every(({ time }) => time);
  const points = samples.map(({ time, values, after }) => ({ x: isDated ? time : after + 1, sample: values[entry], ...known.get(after) }));
  const next = samples.at(-1).after + 1;
  const x = isDated ? current.forecast?.time : next + 1;
  return { isDated, points: x && known.has(next) ? [...points, { x, ...known.get(next) }] : points };
}
