// @ts-check
// What a shop's page knows of its orders: the plan, the open lines, and the user's own quantities.

import { request, streamPath } from "./api.js";
import { columnNames, recall, remember } from "./state.js";

/**
 * @typedef {string | number} When A time, or the number of samples that pass first.
 * @typedef {{id: string, item: string | number, quantity: number, due: When}} Line
 * @typedef {{mean: number[], low: number[], high: number[]}} Band
 * @typedef {{name: string, columns: string[] | null, dimension: number, etag: string, spec: Spec}} Stream
 * @typedef {{supplier?: Record<string, SupplierTerms>, inventory?: Record<string, unknown>}} Spec
 * @typedef {{lead_time?: number, review?: number, delivery_days?: string[], late?: number[], fee?: number, minimum?: number}} SupplierTerms
 * @typedef {{seq: number, n: number, retracted: number, as_of: string | null, decision: number[]}} Certificate
 *
 * @typedef {object} Figures One item's part of the plan.
 * @property {string | number} item
 * @property {string | null} supplier
 * @property {number} order
 * @property {number} price
 * @property {number} on_hand
 * @property {number} arriving
 * @property {When} arrives
 * @property {When} lasts_until
 * @property {number} demand
 * @property {number} stockout_chance
 * @property {number} expected_waste
 * @property {When} next_order
 * @property {boolean} is_order_day
 *
 * @typedef {object} Group The items that are ordered together.
 * @property {string | null} supplier
 * @property {number[]} items
 * @property {Line[]} placed The open lines for the delivery that today's order is for.
 *
 * @typedef {object} Buying
 * @property {number} seq That of the certificate which it was fetched for.
 * @property {string} tag
 * @property {{items: Figures[], times: When[], stock: Band}} plan
 * @property {Line[]} open
 * @property {Line[]} arrived
 * @property {number[]} leadTimes
 * @property {Map<string | number, number>} places Each item's place among the columns.
 * @property {Group[]} groups
 * @property {(number | null)[]} placed Each item's placed quantity, or null if its group has no order yet.
 */

/**
 * Fetches the plan, with the projection of one item, and the orders.
 * @param {Stream} stream
 * @param {number} seq
 * @param {number} entry
 * @returns {Promise<Buying>}
 */
export async function fetchBuying(stream, seq, entry) {
  const path = streamPath(stream.name);
  // The tag is read first, so that it is never newer than what the page shows.
  const { etag: tag } = await request(path);
  const item = encodeURIComponent(stream.columns?.[entry] ?? entry);
  const [plan, { items: open, arrived, lead_times }] = await Promise.all([request(`${path}/plan?item=${item}`), request(`${path}/orders`)]);

  /** @type {Figures[]} */
  const items = plan.items;
  const places = new Map(items.map(({ item }, i) => [item, i]));
  /** @type {Map<string | null, Group>} */
  const groups = new Map();
  items.forEach(({ supplier }, i) => {
    if (!groups.has(supplier)) groups.set(supplier, { supplier, items: [], placed: [] });
    groups.get(supplier)?.items.push(i);
  });
  const quantities = items.map(() => 0);
  for (const line of open) {
    const i = places.get(line.item) ?? -1;
    if (!items[i]?.is_order_day || line.due !== items[i].arrives) continue;
    groups.get(items[i].supplier)?.placed.push(line);
    quantities[i] += line.quantity;
  }
  const placed = items.map(({ supplier }, i) => (groups.get(supplier)?.placed.length ? quantities[i] : null));
  return { seq, tag, plan, open, arrived, leadTimes: lead_times, places, groups: [...groups.values()], placed };
}

/**
 * The name that the page shows for a line's item.
 * @param {Stream} stream
 * @param {Line} line
 */
export const nameOf = (stream, { item }) => (typeof item === "number" ? columnNames(stream)[item] : item);

/** The reference of the order that a line belongs to. */
export const orderOf = (/** @type {Line} */ { id }) => id.slice(0, id.lastIndexOf("-"));

/** The user's own quantities by name. This browser keeps them until the next period, or until they are placed. */
export class Changes {
  /** @type {Map<string, number>} */
  quantities = new Map();
  #stream = "";
  /** @type {string | number} */
  #period = "";

  /**
   * Turns to those for this certificate's period.
   * @param {Stream} stream
   * @param {Certificate} current
   */
  follow({ name }, { as_of, n, retracted }) {
    const period = as_of ?? n - retracted;
    if (name === this.#stream && period === this.#period) return;
    [this.#stream, this.#period] = [name, period];
    const kept = recall("quantities", name);
    this.quantities = new Map(kept?.period === period ? kept.quantities : []);
  }

  /** Stores them. One that is not a number is left out. */
  save() {
    const quantities = [...this.quantities].filter(([, quantity]) => !Number.isNaN(quantity));
    remember("quantities", this.#stream, { period: this.#period, quantities });
  }
}
