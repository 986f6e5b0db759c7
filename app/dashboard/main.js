// Follows one stream, and keeps the page in step with it.

import { openFeed, request, streamPath } from "./api.js";
import { askForToken, setUpDialogs } from "./dialogs.js";
import { drawHistory, drawWorstCase } from "./plots.js";
import { $, columnNames, fillSelect, setPill, showDocument, showEmpty } from "./view.js";

const MAX_POINTS = 3000;
const MAX_CELLS = 40000;

// Replaced whole on each connection, so that a late answer for an old one changes nothing.
let watch = {};

async function connect(wanted = location.hash.slice(1)) {
  watch.close?.();
  clearTimeout(watch.retry);
  const mine = (watch = { history: [], stream: watch.stream });
  try {
    const items = await listStreams();
    const stream = items.find(({ name }) => name === wanted) ?? items.find(({ n }) => n) ?? items[0];
    if (mine !== watch) return;
    mine.stream = stream;
    if (!stream) {
      setPill("connection", "connected", "good");
      return showEmpty();
    }
    $("stream").value = stream.name;
    history.replaceState(null, "", `#${stream.name}`);
    const past = await request(`${streamPath(stream.name)}/history?limit=10000`);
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
  watch.retry = setTimeout(connect, 1000);
}

async function listStreams() {
  const { items } = await request("streams");
  const shown = $("stream").value;
  if (fillSelect($("stream"), items.map(({ name }) => name))) $("stream").value = shown;
  return items;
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
  remember(entry);
  Object.assign(watch, { current: entry, stale: true });
  if (isFirstDecision) refreshSlowParts();
}

// On a timer, because a feed can be much faster than a plot.
function render() {
  if (!watch.stale || document.hidden) return;
  watch.stale = false;
  showDocument(watch.stream, watch.current);
  if (!watch.current.decision) return;
  drawHistory(watch.history);
  if (watch.worst) drawWorstCase(columnNames(watch.stream), watch.worst);
}

async function refreshSlowParts() {
  const mine = watch;
  if (mine.refreshing || document.hidden || !mine.current) return;
  mine.refreshing = true;
  try {
    mine.stream = (await listStreams()).find(({ name }) => name === mine.stream.name) ?? mine.stream;
    const { seq, decision } = mine.current;
    if (!decision || mine.worstSeq === seq || mine !== watch) return;
    const names = columnNames(mine.stream);
    if (fillSelect($("across"), names, [...names.keys()]) | fillSelect($("up"), names, [...names.keys()])) {
      $("up").value = Math.min(1, names.length - 1);
    }
    const path = streamPath(mine.stream.name);
    const limit = Math.min(2500, Math.ceil(MAX_CELLS / names.length));
    const worst = await request(`${path}/worst-case?limit=${limit}&origins=true`);
    Object.assign(mine, { worst, worstSeq: seq, stale: true });
  } catch (failure) {
    $("worst-note").textContent = failure.message;
  } finally {
    mine.refreshing = false;
  }
}

$("stream").onchange = (event) => connect(event.target.value);
$("across").onchange = $("up").onchange = () => (watch.stale = true);
addEventListener("hashchange", () => connect());
setUpDialogs(() => watch.stream, connect);
setInterval(render, 250);
setInterval(refreshSlowParts, 3000);
connect();
