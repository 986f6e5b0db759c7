// @ts-check
// Why one item's order is what it is: a sentence, and a plot of the stock to come.

import { inWords } from "./dates.js";
import { figure } from "./format.js";
import { byId } from "./parts.js";
import { drawProjection } from "./plots.js";

/** @import { Buying, Certificate, Figures } from "./buying.js" */

/** Rounds an estimate, so that it does not seem more exact than it is. */
const about = (/** @type {number} */ amount) => figure(amount >= 3 ? Math.round(amount) : Math.round(10 * amount) / 10);

/** @param {number} chance */
function chanceInWords(chance) {
  if (chance < 0.005) return "almost no chance";
  const percent = Math.round(100 * chance);
  return `${/^(8\d?|11|18)$/.test(String(percent)) ? "an" : "a"} ${percent}% chance`;
}

/**
 * @param {Figures} item
 * @param {string | null} last The time of the last sample.
 */
function reasonFor(item, last) {
  const { demand, on_hand: onHand, arriving, order, expected_waste: waste } = item;
  const have = onHand < 0 ? `You owe ${figure(-onHand)}` : `You have ${figure(onHand)}`;
  const coming = arriving ? `${figure(arriving)} ${arriving === 1 ? "is" : "are"} coming` : "nothing is coming";
  const chance = `${chanceInWords(item.stockout_chance)} of running out`;
  const outcome = order ? `Ordering ${figure(order)} leaves` : item.is_order_day ? "Ordering no more leaves" : "That leaves";
  return [
    `About ${about(demand)} will sell before the next delivery ${inWords(item.lasts_until, last)}.`,
    `${have}, and ${coming}.`,
    `${outcome} ${chance}.`,
    waste >= 0.05 ? `About ${about(waste)} will be thrown away.` : "",
    item.is_order_day ? "" : `The next order is due ${inWords(item.next_order, last)}.`,
  ].join(" ");
}

/**
 * Shows the reason for the chosen item's order, or hides it if there is no plan.
 * @param {Buying | undefined} buying
 * @param {Certificate} current
 * @param {number} entry
 */
export function showWhy(buying, current, entry) {
  const item = buying?.plan.items[entry];
  byId("why").hidden = !item;
  if (!buying || !item) return;
  byId("why-text").textContent = reasonFor(item, current.as_of);
  drawProjection(buying.plan.times, buying.plan.stock);
}
