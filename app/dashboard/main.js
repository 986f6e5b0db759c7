// Follows one stream, and keeps the page in step with it.

import { openFeed, request, streamPath } from "./api.js";
import { fetchBuying } from "./buying.js";
import { COSTS } from "./costs.js";
import { setUpCreate } from "./create.js";
import { samplesWanted, showData } from "./data.js";
import { showDecision } from "./decision.js";
import { askForToken, attempt, setUpDrop, setUpToken } from "./dialog.js";
import { $, fillSelect, setPill } from "./dom.js";
import { showNotes } from "./notes.js";
import { showOpenOrders } from "./open_orders.js";
import { drawHistory, drawRecent, drawWorstCase } from "./plots.js";
import { recentSeries } from "./recent.js";
import { showReplay } from "./replay.js";
import { setUpSettings } from "./settings.js";
import { setUpStart } from "./start.js";
import { columnNames, isShop, page, redraw } from "./state.js";
import { showStreams } from "./streams.js";
import { setUpSuppliers } from "./suppliers.js";
import { setUpToday } from "./today.js";
import { showDocument, showEmpty } from "./view.js";
import { showWhy } from "./why.js";

const MAX_POINTS = 3000;
const MAX_CELLS = 40000;
const SLOWLY = 3000;

async function connect(wanted = location.hash.slice(1), entry = 0) {
  page.watch.close?.();
  clearTimeout(page.watch.retry);
  const { stream, current, buying } = page.watch;
  const mine = (page.watch = { history: [], stream, current, entry, isLive: false });
  // The suppliers' rows stay up until the next plan has come.
  if (buying && stream.name === wanted) mine.buying = { ...buying, seq: -1 };
  try {
    const { items, may_write } = await request("streams");
    const found = items.find(({ name }) => name === wanted) ?? items.find(({ n }) => n) ?? items[0];
    const path = found && streamPath(found.name);
    const [detail, past] = found ? await Promise.all([request(path), request(`${path}/history?limit=10000&entry=${entry}`)]) : [];
    if (mine !== page.watch) return;
    [mine.stream, mine.current, page.mayWrite] = [detail, undefined, may_write];
    document.body.classList.toggle("reader", !may_write);
    $("open-today").hidden = !found;
    $("open-settings").hidden = !found || Boolean(COSTS[found.cost]?.runs_code);
    showStreams(items, found?.name);
    if (!found) {
      setPill("connection", "connected", "good");
      showNotes([]);
      return showEmpty();
    }
    history.replaceState(null, "", `#${found.name}`);
    past.items.forEach(remember);
    mine.close = openFeed(found.name, receive, reconnect);
  } catch (failure) {
    if (mine !== page.watch) return;
    if (failure.status !== 401) return reconnect();
    setPill("connection", "token needed", "bad");
    askForToken();
  }
}

function reconnect() {
  setPill("connection", "reconnecting", "bad");
  page.watch.retry = setTimeout(() => connect(undefined, page.watch.entry), 1000);
}

function remember(entry) {
  const { watch } = page;
  if (!entry.decision) watch.history = []; // a new spec starts a new curve
  if (watch.history.at(-1)?.n >= entry.n) watch.history = watch.history.filter(({ n }) => n < entry.n);
  if (entry.decision) watch.history.push(entry);
  if (watch.history.length > MAX_POINTS) {
    watch.history = watch.history.filter((_, i) => i % 2 === 0 || i > MAX_POINTS / 2);
  }
}

function receive(current) {
  const { watch } = page;
  setPill("connection", "live", "good");
  const cut = (values) => values?.slice(watch.entry, watch.entry + 1);
  const forecast = current.forecast && { ...current.forecast, mean: cut(current.forecast.mean), scale: cut(current.forecast.scale) };
  remember({ ...current, decision: cut(current.decision), forecast, columns: null, trade: null, inventory: null });
  Object.assign(watch, { current, stale: true, isLive: true });
  // The first news after a pause is followed up at once, and a fast feed only now and then.
  const pause = Date.now() - (watch.heardAt ?? 0);
  [watch.heardAt, watch.isDue] = [Date.now(), watch.isDue || pause > 700 || !watch.recent || Boolean(current.inventory)];
}

// On a timer, because a feed can be much faster than a plot.
function render() {
  const { watch } = page;
  if (!watch.isLive || document.hidden) return;
  if (watch.isDue || Date.now() > watch.refreshedAt + SLOWLY || samplesWanted() > watch.samplesAsked) refreshSlowParts(watch);
  if (!watch.stale) return;
  const { stream, current, recent, replay, worst } = watch;
  [watch.stale, watch.drawn] = [false, current];
  showDocument(stream, current);
  showNotes([...(current.message && current.decision && current.status !== "failed" ? [current.message] : []), ...current.notes]);
  $("data-card").hidden = !current.n_received;
  if (recent) showData(watch);
  if (!current.decision) return;
  if (!current.inventory || watch.buying?.plan.items.length !== current.decision.length) watch.buying = undefined;
  showDecision(watch, choose);
  showOpenOrders(watch);
  if (watch.buying?.seq !== -1) showWhy(watch.buying, current, watch.entry);
  if (replay) showReplay(replay, current);
  if (recent?.rows.length) drawRecent(recentSeries(watch), isShop(stream), current.decision.length === stream.dimension);
  if (!$("more").open) return;
  drawHistory(watch.history);
  if (worst) drawWorstCase(columnNames(stream), worst);
}

// On a phone, the reason for a line is below the table.
function choose(entry) {
  connect(undefined, entry);
  if (!$("why").hidden) $("why").parentElement.scrollIntoView({ block: "nearest", behavior: "smooth" });
}

async function refreshSlowParts(mine) {
  if (mine.isRefreshing) return;
  Object.assign(mine, { isRefreshing: true, isDue: false, refreshedAt: Date.now() });
  const [path, { seq, decision, inventory, status }, count] = [streamPath(mine.stream.name), mine.current, samplesWanted()];
  try {
    const [{ items }, stream] = await Promise.all([request("streams"), request(path)]);
    if (mine !== page.watch) return;
    mine.stream = stream;
    showStreams(items, stream.name);
    offerColumns(columnNames(stream));
    if (decision && inventory && status !== "failed" && mine.buying?.seq !== seq) {
      Object.assign(mine, { buying: await fetchBuying(stream, seq, mine.entry), stale: true });
    }
    if (mine.shownSeq !== seq || count > mine.samplesAsked) {
      followReplay(mine);
      mine.samplesAsked = count;
      Object.assign(mine, { recent: await request(`${path}/samples/recent?last=${count}`), shownSeq: seq, stale: true });
    }
    if (decision && $("more").open && mine.worstSeq !== seq) {
      const limit = Math.min(2500, Math.ceil(MAX_CELLS / stream.dimension));
      Object.assign(mine, { worst: await request(`${path}/worst-case?limit=${limit}&origins=true`), worstSeq: seq, stale: true });
    }
  } catch (failure) {
    $("worst-note").textContent = failure.message;
  } finally {
    mine.isRefreshing = false;
  }
}

function offerColumns(names) {
  const changed = ["across", "up", "entry"].filter((id) => fillSelect($(id), names, [...names.keys()]));
  if (changed.length) $("up").value = Math.min(1, names.length - 1);
  if (document.activeElement !== $("entry")) $("entry").value = page.watch.entry;
}

async function followReplay(mine) {
  clearTimeout(mine.replayTimer);
  if (mine !== page.watch) return;
  const replay = await request(`${streamPath(mine.stream.name)}/replay?entry=${mine.entry}`).catch(() => undefined);
  Object.assign(mine, { replay, stale: true });
  clearTimeout(mine.replayTimer);
  if (replay?.status === "running") mine.replayTimer = setTimeout(followReplay, 400, mine);
}

async function runReplay() {
  const mine = page.watch;
  await request(`${streamPath(mine.stream.name)}/replay`, { method: "POST" });
  await followReplay(mine);
}

$("stream").onchange = (event) => connect(event.target.value);
$("entry").onchange = (event) => connect(undefined, Number(event.target.value));
$("across").onchange = $("up").onchange = redraw;
$("more").ontoggle = () => Object.assign(page.watch, { isDue: true, stale: true });
$("run-replay").onclick = () => attempt(runReplay);
addEventListener("hashchange", () => connect());
setUpToken(connect);
setUpCreate(connect);
setUpSettings(connect);
setUpSuppliers(() => page.watch.stream, connect);
const openStart = setUpStart(connect);
const openToday = setUpToday(openStart);
setUpDrop(() => page.mayWrite && (page.watch.stream?.n_received || page.watch.stream?.columns ? openToday() : openStart()));
setInterval(render, 100);
connect();
