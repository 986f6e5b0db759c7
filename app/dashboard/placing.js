// @ts-check
// Recording today's order, changing it afterwards, and taking it back.

import { newKey, request, streamPath } from "./api.js";
import { orderOf } from "./buying.js";

/** @import { Buying, Group, Line, Stream, When } from "./buying.js" */

/** Writes to a stream's orders, the first time only if nobody else has changed them since the page read them. */
export class OrderWriter {
  #path;
  /** @type {string | null} */
  #tag;

  /**
   * @param {Stream} stream
   * @param {Buying} buying
   */
  constructor(stream, buying) {
    this.#path = `${streamPath(stream.name)}/orders`;
    this.#tag = buying.tag;
    this.buying = buying;
  }

  /** @param {number[]} order */
  place(order) {
    return this.#send("POST", "", { order });
  }

  /**
   * Changes some lines alike, in one request for each order whose lines are all among them.
   * @param {Line[]} lines
   * @param {{quantity?: number, due?: When}} change
   */
  async amend(lines, change) {
    const chosen = new Set(lines.map(({ id }) => id));
    const others = [...this.buying.open, ...this.buying.arrived].filter(({ id }) => !chosen.has(id));
    const divided = new Set(others.map(orderOf));
    const isWhole = (/** @type {Line} */ line) => !change.quantity && !divided.has(orderOf(line));
    for (const id of new Set(lines.map((line) => (isWhole(line) ? orderOf(line) : line.id)))) {
      await this.#send("PATCH", `/${encodeURIComponent(id)}`, change);
    }
  }

  /**
   * @param {string} method
   * @param {string} route
   * @param {object} body
   */
  async #send(method, route, body) {
    const headers = { "Idempotency-Key": newKey(), ...(this.#tag && { "If-Match": this.#tag }) };
    try {
      await request(this.#path + route, { method, headers, body: JSON.stringify(body) });
    } catch (failure) {
      if (/** @type {{status?: number}} */ (failure).status !== 412) throw failure;
      throw new Error("Someone else has just changed the stock, the orders or the settings. Nothing was saved; look at the order again.");
    }
    this.#tag = null;
  }
}

/**
 * Makes the recorded order of each group what `quantities` says. Each supplier gets an order of its own.
 * @param {OrderWriter} writer
 * @param {Group[]} groups
 * @param {number[]} quantities
 */
export async function record(writer, groups, quantities) {
  const { places, placed } = writer.buying;
  for (const group of groups) {
    const more = quantities.map(() => 0);
    for (const i of group.items.filter((i) => quantities[i] !== (placed[i] ?? 0))) {
      const [first, ...rest] = group.placed.filter(({ item }) => places.get(item) === i);
      if (first) await writer.amend([first], { quantity: quantities[i] });
      else more[i] = quantities[i];
      await writer.amend(rest, { quantity: 0 });
    }
    if (more.some(Boolean)) await writer.place(more);
  }
}
