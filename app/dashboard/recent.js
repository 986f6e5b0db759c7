// One column's last samples, with what had been forecast and decided for each, and its stock to come.

const COUNT = 60;

export function recentSeries({ stream, current, recent, history, replay, entry, buying }) {
  const isDated = recent.times.every(Boolean);
  const counted = current.n_received - current.retracted;
  const values = recent.samples.map((row) => row[entry]);
  const sample = (k) => (stream.spec.samples?.prices ? values[k] / values[k - 1] - 1 : values[k]);
  const [byCount, byTime] = pastDecisions(history, replay, current);
  const point = (time, after) => ({ x: isDated ? time : after + 1, ...((isDated && byTime.get(Date.parse(time))) || byCount.get(after)) });
  const points = values
    .map((_, k) => ({ ...point(recent.times[k], counted - values.length + k), sample: sample(k), isSoldOut: recent.sold_out[k].includes(entry) }))
    .slice(-COUNT);
  const coming = comingPlaces(points.map(({ x }) => x), isDated, current.forecast?.time, Math.max(current.inventory?.arriving.length ?? 0, buying?.leadTimes[entry] ?? 0) + 1);
  if (byCount.has(counted) && (current.forecast?.time || !isDated)) points.push(point(coming[0], counted));
  return { isDated, points, stock: current.inventory && buying && stockToCome(buying, current, entry, coming) };
}

// Live documents hold only the chosen entry, and take precedence over the replay.
function pastDecisions(history, replay, current) {
  const [byCount, byTime] = [new Map(), new Map()];
  const note = (known, after, time, retracted = 0) => {
    if (retracted === current.retracted) byCount.set(after, known);
    if (time) byTime.set(Date.parse(time), known);
  };
  const { after = [], times, decision, mean, scale } = replay?.result?.recent ?? {};
  after.forEach((count, k) => note({ decision: decision?.[k], mean: mean?.[k], scale: scale?.[k], isReplayed: true }, count, times?.[k], replay.retracted));
  for (const { decision, forecast, n, retracted } of history) {
    note({ decision: decision[0], mean: forecast?.mean[0], scale: forecast?.scale[0] }, n - (retracted ?? 0), forecast?.time, retracted);
  }
  return [byCount, byTime];
}

// After the next one, they follow at the samples' usual distance.
function comingPlaces(past, isDated, next, count) {
  const numbers = isDated ? past.map(Date.parse) : past;
  const steps = numbers.slice(1).map((x, k) => x - numbers[k]).sort((a, b) => a - b);
  const step = steps[steps.length >> 1] ?? (isDated ? 864e5 : 1);
  const first = isDated && next ? Date.parse(next) : numbers.at(-1) + step;
  return Array.from({ length: count }, (_, k) => (!isDated ? first + k * step : !k && next ? next : new Date(first + k * step).toISOString()));
}

function stockToCome({ leadTimes }, current, entry, places) {
  const { inventory, decision } = current;
  const at = (place, amount) => places.map((_, k) => (k === place ? amount : 0));
  return {
    places,
    "on hand": at(0, inventory.on_hand[entry]),
    arriving: places.map((_, k) => inventory.arriving[k]?.[entry] ?? 0),
    order: at(leadTimes[entry], decision[entry]),
  };
}
