// What the page knows of the stream that it follows.

// `watch` is replaced whole on each connection, so that a late answer for an old one changes nothing.
export const page = { watch: {}, mayWrite: false };

export const redraw = () => (page.watch.stale = true);
export const isShop = (stream) => stream.samples_are === "demand";
export const isMarket = (stream) => stream.samples_are === "returns";
export const entryNames = ({ columns, decision }) => columns ?? decision.map((_, i) => `x${i + 1}`);
export const heldIn = ({ decision, trade }) => trade && decision.map((x, i) => x - trade[i]);
export const isSettled = ({ status, n, n_received }) => status !== "solving" && n === n_received;

export function columnNames(stream) {
  return stream.columns ?? Array.from({ length: stream.dimension ?? 0 }, (_, i) => `column ${i + 1}`);
}

// Conveniences that only this browser keeps.
export const remember = (what, name, value) => localStorage.setItem(`onda-${what}:${name}`, JSON.stringify(value));
export const recall = (what, name) => JSON.parse(localStorage.getItem(`onda-${what}:${name}`));
