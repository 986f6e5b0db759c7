// Numbers and sentences as people read them.

// Making a format takes far longer than using one.
const formats = {};
const formatOf = (digits) => (formats[digits] ??= new Intl.NumberFormat("en", digits ? { maximumSignificantDigits: digits } : { maximumFractionDigits: 0 }));

export function figure(value, digits = 5) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) return value.toExponential(digits - 2);
  return formatOf(size < 10 ** (digits - 1) ? digits : 0).format(value + 0);
}

export const percent = (share, digits = 3) => `${figure(100 * share, digits)}%`;
export const signed = (value, show = figure) => (value ? `${value > 0 ? "+" : ""}${show(value)}` : "–");
export const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => `${/^\w+[.[]\w/.test(text) ? text[0] : text[0].toUpperCase()}${text.slice(1)}${/[?.]$/.test(text) ? "" : "."}`;
export const fold = (name) => name.trim().toLowerCase();
export const sum = (values) => values.reduce((total, value) => total + value, 0);

export function specText(spec) {
  const lines = Object.entries(spec).map(([key, value]) => `  ${JSON.stringify(key)}: ${JSON.stringify(value)}`);
  return `{\n${lines.join(",\n")}\n}`;
}
