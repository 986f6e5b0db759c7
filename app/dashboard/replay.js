// The replay's panel. It leads with what the user would have felt, and says what may be chance.

import { $, fillTable, hasChanged } from "./dom.js";
import { figure, percent, sentence } from "./format.js";
import { drawReplay } from "./plots.js";

const RUNS = { robust: "OnDA", best_cover: "Best cover rule", sample_average: "Sample average", without_forecast: "No forecast", without_trading: "Trading ignored" };
const AGAINST = { best_cover: "the best rule of so many periods' cover, chosen in hindsight", sample_average: "the plain sample average" };
const amount = (value) => figure(value, 4);
const FOR_A_MARKET = {
  mean_return: ["Return", percent],
  net_return: ["Return after costs", percent],
  volatility: ["Volatility", percent],
  cvar: ["CVaR", percent],
  turnover: ["Turnover", percent],
};
const FOR_OTHERS = { realised: ["Cost", amount], fill_rate: ["Fill rate", percent], mean_stock: ["Stock", amount], worst: ["Worst cost", amount], promised: ["Promised cost", amount] };

export function showReplay(state, current) {
  const { status, result } = state;
  const isOld = state.n_received !== current.n_received || state.retracted !== current.retracted;
  Object.assign($("replay-progress"), { hidden: status !== "running", value: state.progress });
  Object.assign($("run-replay"), { hidden: status === "running", textContent: status === "none" ? "Run" : "Run again" });
  $("replay-result").hidden = !result;
  if (!hasChanged($("replay"), [status, state.message, result?.robust, isOld])) return;
  if (!result) {
    $("replay-text").textContent = {
      none: "A replay walks through the stored samples, and decides each from earlier ones only.",
      running: "Walking through the samples…",
      failed: state.message && sentence(state.message),
    }[status];
    return;
  }
  const isMarket = "volatility" in result.robust;
  const figures = Object.entries(isMarket ? FOR_A_MARKET : FOR_OTHERS).filter(([key]) => key in result.robust);
  const limits = Object.keys(result.robust).filter((key) => key.includes(", at most ")).map((key) => [key, [key, amount]]);
  const runs = Object.keys(RUNS).filter((run) => result[run]?.realised !== undefined);
  const base = runs.find((run) => run in AGAINST);
  const cell = (run, key, show) => (key in result[run] ? show(result[run][key]) + (result.differences[run]?.[key]?.is_noise ? " ≈" : "") : "");
  fillTable($("replay-table"), [
    ["For each period", ...runs.map((run) => RUNS[run])],
    ...[...figures, ...limits].map(([key, [name, show]]) => [name, ...runs.map((run) => cell(run, key, show))]),
  ]);
  $("replay-text").textContent = verdict(result, base, figures);
  const broken = result.periods.filter((period) => period.broken).length;
  $("replay-note").textContent = [
    isOld ? `The samples have changed since this replay of ${figure(state.n_received)}.` : "",
    "≈ marks a figure that is within the noise of OnDA's.",
    isMarket ? "CVaR is the mean loss in the worst periods, and turnover the change of the weights." : "",
    result.periods.length ? `Costs exceeded the promise by over 10% in ${broken || "none"} of ${result.periods.length} stretches.` : "",
    ...result.remarks.map(sentence),
  ].join(" ");
  drawReplay(result, RUNS, base);
}

function verdict(result, base, figures) {
  const differences = result.differences[base] ?? {};
  const describe = ([key, [name, show]]) => {
    const { difference, is_noise } = differences[key];
    const how = !difference ? "the same" : is_noise ? "within the noise" : difference > 0 ? "higher" : "lower";
    return `${name} ${show(result.robust[key])} against ${show(result[base][key])}: ${how}.`;
  };
  const compared = figures.filter(([key]) => key in differences).map(describe);
  return [`Over ${figure(result.scored)} periods${base ? `, beside ${AGAINST[base]}` : ""}.`, ...compared].join(" ");
}
