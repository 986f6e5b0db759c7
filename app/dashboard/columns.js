// What the decision's table shows, for a shop, for an investor and for anyone else.
// A column is {label, key (in the CSV), values, show}; the last one with `isMain` is what to act on.

import { figure, percent, signed, sum } from "./format.js";
import { totalHeld } from "./position.js";
import { heldIn, isMarket, isShop } from "./state.js";

export function columnsFor(stream, current, buying) {
  const columns = isShop(stream) ? forShop(current, buying) : isMarket(stream) ? forMarket(stream, current) : forOthers(current);
  return columns.filter(({ values }) => values).map((column) => ({ show: (value) => figure(value), ...column }));
}

function forShop(current, buying) {
  const { decision, trade, inventory, forecast } = current;
  const placed = buying?.placed ?? decision.map(() => null);
  const coming = inventory && decision.map((_, i) => Math.max(0, sum(inventory.arriving.map((row) => row[i])) - (placed[i] ?? 0)));
  const arriving = (inventory?.arriving.length > buying?.placed.some((own) => own !== null) || coming?.some(Boolean)) && coming;
  const shortBy = decision.map((x, i) => (placed[i] === null ? 0 : x));
  // What is on the shelf cannot be sent back.
  const order = trade && !inventory ? trade.map((x) => Math.max(0, x)) : decision.map((x, i) => placed[i] ?? x);
  return [
    { label: "Forecast", key: "forecast", values: !inventory && forecast?.mean, show: (value) => figure(value, 3) },
    { label: "On hand", key: "on_hand", values: inventory?.on_hand ?? heldIn(current) },
    { label: "Arriving", key: "arriving", values: arriving },
    { label: "Short by", key: "short_by", values: shortBy.some(Boolean) && shortBy },
    { label: placed.every((own) => own !== null) ? "Ordered" : "Order", key: "order", values: order, isMain: true, isOrder: true },
  ];
}

function forMarket(stream, current) {
  const total = totalHeld(stream, current);
  const digits = total >= 1000 ? 0 : total >= 10 ? 2 : 4;
  const money = (value) => value.toLocaleString("en", { maximumFractionDigits: digits, signDisplay: "negative" });
  const weight = (value) => percent(Number(value.toFixed(4)));
  const [scaled, show] = [(values) => values?.map((x) => x * (total ?? 1)), total ? money : weight];
  return [
    { label: "Target", key: "decision", values: current.decision, show: weight, isMain: !current.trade },
    { label: "Held", key: "held", values: scaled(heldIn(current)), show },
    { label: "Trade", key: "trade", values: scaled(current.trade), show: (value) => signed(value, show), isMain: true },
  ];
}

function forOthers(current) {
  return [
    { label: "Decision", key: "decision", values: current.decision, isMain: true },
    { label: "Held", key: "held", values: heldIn(current) },
    { label: "Change", key: "trade", values: current.trade, show: (value) => signed(value) },
  ];
}
