// Follows one stream, and keeps the page in step with it.

import { openFeed, request, streamPath } from "./api.js";
import { downloadDecision, showDecision } from "./decision.js";
import { askForToken, attempt, setUpDialogs } from "./dialogs.js";
import { drawHistory, drawRecent, drawWorstCase } from "./plots.js";
import { loadSamples, recentSeries } from "./recent.js";
import { showReplay } from "./replay.js";
import { setUpStart } from "./start.js";
import { $, columnNames, fillSelect, setPill, showDocument, showEmpty, showNotes, showStreams } from "./view.js";

const MAX_POINTS = 3000;
const MAX_CELLS = 40000;

// Replaced whole on each connection, so that a late answer for an old one changes nothing.
let watch = {};

async function connect(wanted = location.hash.slice(1), entry = 0) {
  watch.close?.();
  clearTimeout(watch.retry);
  const mine = (watch = { history: [], stream: watch.stream, entry });
  try {
    const { items } = await request("streams");
    const stream = items.find(({ name }) => name === wanted) ?? items.find(({ n }) => n) ?? items[0];
    if (mine !== watch) return;
    mine.stream = stream;
    list(items);
    if (!stream) {
      setPill("connection", "connected", "good");
      showNotes([]);
      return showEmpty();
    }
    history.replaceState(null, "", `#${stream.name}`);
    const past = await request(`${streamPath(stream.name)}/history?limit=10000&entry=${entry}`);
    if (mine !== watch) return;
    past.items.forEach(remember);
    mine.close = openFeed(stream.name, receive, reconnect);
  } catch (failure) {
    if (mine !== watch) return;
    if (failure.status !== 401) return reconnect();
    setPill("connection", "token needed", "bad");
    askForToken();
  }
}

function reconnect() {
  setPill("connection", "reconnecting", "bad");
  watch.retry = setTimeout(() => connect(undefined, watch.entry), 1000);
}

function list(items) {
  fillSelect($("stream"), items.map(({ name }) => name));
  if (document.activeElement !== $("stream")) $("stream").value = watch.stream?.name;
  showStreams(items, watch.stream?.name);
}

function remember(entry) {
  if (!entry.decision) watch.history = []; // a new spec starts a new curve
  if (watch.history.at(-1)?.n >= entry.n) watch.history = watch.history.filter(({ n }) => n < entry.n);
  if (entry.decision) watch.history.push(entry);
  if (watch.history.length > MAX_POINTS) {
    watch.history = watch.history.filter((_, i) => i % 2 === 0 || i > MAX_POINTS / 2);
  }
}

function receive(entry) {
  setPill("connection", "live", "good");
  const isFirstDecision = entry.decision && !watch.current?.decision;
  const cut = (values) => values?.slice(watch.entry, watch.entry + 1);
  const forecast = entry.forecast && { mean: cut(entry.forecast.mean), scale: cut(entry.forecast.scale) };
  remember({ ...entry, decision: cut(entry.decision), forecast, columns: null, trade: null });
  Object.assign(watch, { current: entry, stale: true });
  if (isFirstDecision) refreshSlowParts();
}

// On a timer, because a feed can be much faster than a plot.
function render() {
  if (!watch.stale || document.hidden) return;
  watch.stale = false;
  const { stream, current, history, samples, entry, replay, worst } = watch;
  showDocument(stream, current);
  showNotes(current.notes ?? [], withdraw);
  if (!current.decision) return;
  showDecision(current);
  drawHistory(history);
  if (replay) showReplay(replay, current);
  if (samples?.length) {
    const series = recentSeries(samples, entry, history, replay, current);
    drawRecent(series, stream.samples_are === "demand", current.decision.length === stream.dimension);
  }
  if (worst) drawWorstCase(columnNames(stream), worst);
}

async function refreshSlowParts() {
  const mine = watch;
  if (mine.refreshing || document.hidden || !mine.current) return;
  mine.refreshing = true;
  try {
    const path = streamPath(mine.stream.name);
    const [{ items }, stream] = await Promise.all([request("streams"), request(path)]);
    if (mine !== watch) return;
    mine.stream = stream;
    list(items);
    const { seq, decision } = mine.current;
    if (!decision || mine.shownSeq === seq) return;
    offerColumns(columnNames(stream));
    if (!mine.replay) followReplay(mine);
    const limit = Math.min(2500, Math.ceil(MAX_CELLS / stream.dimension));
    const counts = { n: stream.n_received, retracted: mine.current.retracted };
    Object.assign(mine, { samples: await loadSamples(stream, counts), stale: true });
    const worst = await request(`${path}/worst-case?limit=${limit}&origins=true`);
    Object.assign(mine, { worst, shownSeq: seq, stale: true });
  } catch (failure) {
    $("worst-note").textContent = failure.message;
  } finally {
    mine.refreshing = false;
  }
}

function offerColumns(names) {
  const changed = ["across", "up", "entry"].filter((id) => fillSelect($(id), names, [...names.keys()]));
  if (changed.length) $("up").value = Math.min(1, names.length - 1);
  $("entry").value = watch.entry;
}

async function followReplay(mine) {
  clearTimeout(mine.replayTimer);
  if (mine !== watch) return;
  const replay = await request(`${streamPath(mine.stream.name)}/replay?entry=${mine.entry}`).catch(() => undefined);
  Object.assign(mine, { replay, stale: true });
  if (replay?.status === "running") mine.replayTimer = setTimeout(followReplay, 400, mine);
}

async function runReplay() {
  const mine = watch;
  await request(`${streamPath(mine.stream.name)}/replay`, { method: "POST" });
  await followReplay(mine);
}

function withdraw(rows) {
  if (!confirm(`Withdraw ${rows} from ${watch.stream.name}? This cannot be undone.`)) return;
  attempt(() => request(`${streamPath(watch.stream.name)}/samples?rows=${rows}`, { method: "DELETE" }));
}

$("stream").onchange = (event) => connect(event.target.value);
$("across").onchange = $("up").onchange = $("find").oninput = () => (watch.stale = true);
addEventListener("hashchange", () => connect());
$("entry").onchange = (event) => connect(undefined, Number(event.target.value));
$("download").onclick = () => downloadDecision(watch.current);
$("run-replay").onclick = () => attempt(runReplay);
setUpDialogs(() => watch, connect, runReplay);
setUpStart(connect);
setInterval(render, 250);
setInterval(refreshSlowParts, 3000);
connect();
