// The settings that the form offers, and how each is written in a spec.

import { COSTS } from "./costs.js";
import { element } from "./dom.js";

const lines = (text) => text.split("\n").map((line) => line.trim()).filter(Boolean);

function number(text) {
  if (!/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text.trim())) throw new Error(`“${text.trim()}” is not a number like 1.5`);
  return Number(text);
}

function named(line, read = number) {
  const at = line.lastIndexOf("=");
  return at < 0 ? ["*", read(line)] : [line.slice(0, at).trim(), read(line.slice(at + 1))];
}

const text = (more = {}) => element("input", { spellcheck: false, ...more });
const area = (placeholder = "") => element("textarea", { rows: 1, spellcheck: false, placeholder });

// Each has a control, `show` from the spec's value to text, and `read` back. Empty text leaves the key out.
export const KINDS = {
  number: { control: () => text({ inputMode: "decimal" }), show: String, read: number },
  word: { control: text, show: String, read: (given) => given.trim() },
  formula: { control: area, show: String, read: (given) => given.trim() },
  lines: { control: area, show: (list) => [list].flat().join("\n"), read: lines },
  choice: { control: (options) => element("select", {}, ...Object.entries(options).map(([value, label]) => new Option(label, value))), show: String, read: String },
  flag: { control: (options) => KINDS.choice.control(options), show: (value) => (value ? "true" : ""), read: () => true },
  byItem: {
    control: () => area(),
    show(value, names) {
      const entries = Array.isArray(value) ? value.map((own, i) => [names[i], own]) : Object.entries(typeof value === "object" ? value : { "*": value });
      return entries.filter(([, own]) => own !== null).map(([name, own]) => (name === "*" ? own : `${name} = ${own}`)).join("\n");
    },
    read(given) {
      const table = Object.fromEntries(lines(given).map((line) => named(line)));
      return Object.keys(table).join() === "*" ? table["*"] : table;
    },
  },
  constants: {
    control: () => area("penalty = 12"),
    show: (table) => Object.entries(table).map(([name, value]) => `${name} = ${JSON.stringify(value)}`).join("\n"),
    read: (given) => Object.fromEntries(lines(given).map((line) => named(line, (value) => (/^\s*[[{]/.test(value) ? JSON.parse(value) : number(value))))),
  },
};

const costOf = (spec) => COSTS[spec.cost?.kind] ?? { keys: [] };
const takes = (key) => (spec) => costOf(spec).keys.includes(key);
export const isPiecewise = (spec) => costOf(spec).is_piecewise;
export const takesDemand = (spec) => costOf(spec).samples_are === "demand";
const isRisk = (spec) => isPiecewise(spec) && costOf(spec).samples_are === "returns";
export const isFormula = takes("formula");
const hasStock = (spec) => Boolean(spec.inventory);
const hasFormula = (spec) => isFormula(spec) || spec.limit?.length;

export const FIELDS = [
  { key: "cost.holding", label: "Cost of a unit left over", kind: "byItem", when: takes("holding") },
  { key: "cost.shortage", label: "Cost of a missed sale", kind: "byItem", when: takes("shortage") },
  { key: "cost.tail", label: "Share of worst periods that counts as risk", kind: "number", when: takes("tail"), usual: "0.05" },
  { key: "cost.risk_aversion", label: "Weight of that risk", kind: "number", when: takes("risk_aversion"), usual: "1" },
  { key: "cost.formula", label: "Formula of the cost", kind: "formula", when: isFormula, isWide: true, usual: "sum(4*pos(sample - x) + pos(x - sample))" },
  { key: "decision.names", label: "Names of the decision's entries, one on each line", kind: "lines", when: isFormula, usual: "as the columns" },
  { key: "constants", label: "Constants", kind: "constants", when: hasFormula },
  { key: "inventory.lead_time", label: "Lead time, in periods", kind: "byItem", when: takesDemand, usual: "none: no stock is kept" },
  { key: "inventory.leftover", label: "What is left over", kind: "choice", when: hasStock, options: { "": "keeps", lost: "is thrown away" } },
  { key: "inventory.unmet", label: "Demand that is not met", kind: "choice", when: hasStock, options: { "": "is lost", backordered: "waits" } },
  { key: "inventory.review", label: "Periods between orders", kind: "byItem", when: hasStock, usual: "1" },
  { key: "inventory.order_cost", label: "Fixed cost of ordering an item", kind: "byItem", when: hasStock, usual: "0" },
  { key: "inventory.shelf_life", label: "Shelf life, in periods", kind: "byItem", when: hasStock, usual: "none" },
  { key: "inventory.waste", label: "Cost of a unit that expires", kind: "byItem", when: hasStock, usual: "0" },
  { key: "inventory.fill_rate", label: "Share of demand to meet", kind: "byItem", when: hasStock, usual: "such as 0.95" },
  { key: "inventory.price", label: "Price that you pay for a unit", kind: "byItem", when: hasStock, usual: "1" },
  { key: "samples.sales", label: "The samples are", kind: "flag", when: hasStock, options: { "": "demand", true: "sales, which the stock limits" } },
  { key: "decision.step", label: "Pack size", kind: "byItem", when: (spec) => takesDemand(spec) || isFormula(spec), usual: "any amount" },
  { key: "decision.min_holding", label: "Smallest amount, if not 0", kind: "byItem", when: isPiecewise },
  { key: "decision.lower", label: "At least", kind: "byItem", when: (spec) => !takesDemand(spec) },
  { key: "decision.upper", label: "At most", kind: "byItem" },
  { key: "decision.max_holdings", label: "Most assets to hold", kind: "number", when: isRisk },
  { key: "trading.cost", label: "Cost of a trade, as a share of it", kind: "byItem", when: isRisk, usual: "0" },
  { key: "forecast.holidays", label: "Public holidays of", kind: "word", when: (spec) => spec.forecast?.kind === "pooled", usual: "such as DE-BY" },
  { key: "window", label: "Latest samples that count", kind: "number", usual: "all" },
  { key: "decision.constraints", label: "Rules, one on each line", kind: "lines", isWide: true, usual: "2*bread + 'oat milk' <= 400" },
];

export const limitFields = (k) => [
  { key: `limit.${k}.name`, label: "Name of the limit", kind: "word", usual: `limit ${k + 1}` },
  { key: `limit.${k}.at_most`, label: "At most", kind: "number" },
  { key: `limit.${k}.formula`, label: "Formula of the limit", kind: "formula", isWide: true, usual: "sum(pos(sample - x)) - 0.05*sum(sample)" },
  { key: `limit.${k}.tail`, label: "Over this share of worst periods", kind: "number", usual: "all: its mean" },
];

export const valueAt = (spec, key) => key.split(".").reduce((table, part) => table?.[part], spec);

export function setValue(spec, key, value) {
  const [first, ...rest] = key.split(".");
  if (rest.length) setValue((spec[first] ??= {}), rest.join("."), value);
  else spec[first] = value;
  const isEmptyTable = rest.length && !Array.isArray(spec) && !Object.keys(spec[first]).length;
  if (spec[first] === undefined || (isEmptyTable && first !== "inventory")) delete spec[first];
}
