// The replay's panel.

import { drawReplay } from "./plots.js";
import { $, figure, fillTable, sentence } from "./view.js";

const RUNS = { robust: "OnDA", sample_average: "Sample average", without_forecast: "No forecast", without_trading: "Trading ignored", best_cover: "Best cover rule" };
const FIGURES = {
  realised: "Mean cost",
  promised: "Mean promise",
  worst: "Worst cost",
  fill_rate: "Fill rate",
  mean_stock: "Mean stock",
  mean_return: "Mean return",
  cvar: "CVaR",
  traded: "Turnover",
  net_return: "Return after costs",
};

export function showReplay(state, current) {
  const { status, result } = state;
  Object.assign($("replay-progress"), { hidden: status !== "running", value: state.progress });
  Object.assign($("run-replay"), { hidden: status === "running", textContent: status === "none" ? "Run" : "Run again" });
  $("replay-result").hidden = !result;
  if (!result) {
    $("replay-text").textContent = {
      none: "Walk through the stored samples, deciding each from earlier ones only.",
      running: "Walking through the samples…",
      failed: state.message && sentence(state.message),
    }[status];
    return;
  }
  const runs = Object.keys(RUNS).filter((run) => result[run]?.realised !== undefined);
  const figures = Object.keys(FIGURES).filter((key) => key in result.robust);
  const short = (value) => (value === undefined ? "" : figure(Number(value.toPrecision(4))));
  fillTable($("replay-table"), [
    ["", ...runs.map((run) => RUNS[run])],
    ...figures.map((key) => [FIGURES[key], ...runs.map((run) => short(result[run][key]))]),
  ]);
  $("replay-text").textContent = verdict(result);
  const isOld = state.n_received !== current.n_received || state.retracted !== current.retracted;
  $("replay-note").textContent = [
    ...result.remarks.map(sentence),
    isOld ? `The samples have changed since this replay of ${figure(state.n_received)}.` : "",
  ].join(" ");
  drawReplay(result, RUNS);
}

function verdict({ scored, robust, sample_average: average, periods }) {
  const change = (100 * (robust.realised - average.realised)) / Math.abs(average.realised);
  const how = Math.abs(change) >= 0.05 ? `${Math.abs(change).toFixed(1)}% ${change < 0 ? "less than" : "more than"}` : "the same as";
  const broken = periods.filter((period) => period.broken).length;
  return [
    Number.isFinite(change) ? `Over ${figure(scored)} samples, these decisions would have cost ${how} the plain sample average's.` : "",
    periods.length ? `Costs exceeded the promise by over 10% in ${broken || "none"} of ${periods.length} periods.` : "",
  ].join(" ");
}
