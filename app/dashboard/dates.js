// @ts-check
// The times of deliveries, as a buyer says them.

import { counted } from "./format.js";

/** @import { When } from "./buying.js" */

const DAY = 864e5;
const format = (/** @type {Intl.DateTimeFormatOptions} */ parts) => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...parts });
const WEEKDAY = format({ weekday: "long" });
const DATE = format({ weekday: "long", day: "numeric", month: "long" });
const DATE_AND_YEAR = format({ day: "numeric", month: "long", year: "numeric" });

/**
 * Words such as "on Friday", "on Friday 13 June" or "in 3 periods". The clock is the stream's, not the browser's.
 * @param {When} when
 * @param {string | null} last The time of the last sample.
 */
export function inWords(when, last) {
  if (typeof when === "number") return when ? `in ${counted(when, "period")}` : "before the next period";
  const day = Date.parse(when.slice(0, 10));
  const ahead = (day - Date.parse(last?.slice(0, 10) ?? "")) / DAY;
  const name = (ahead > 0 && ahead < 7 ? WEEKDAY : Math.abs(ahead) < 180 ? DATE : DATE_AND_YEAR).format(day).replace(",", "");
  return when.length > 10 ? `on ${name} at ${when.slice(11, 16)}` : `on ${name}`;
}
