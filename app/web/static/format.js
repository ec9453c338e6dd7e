// Numbers and times as text. Numbers are written as the API's are, with a decimal point.

const MISSING = "–";

export const count = (value) => value.toLocaleString("en-US");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** At least `digits` significant digits, and every digit before the point. */
export function number(value, digits = 4) {
  if (value === null) return MISSING;
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return Number(value.toPrecision(digits)).toExponential();
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  return (value || 0).toLocaleString("en-US", { maximumSignificantDigits: Math.max(digits, whole) });
}

/** A measured figure, with its trailing zeros so that a column lines up. */
export function measured(value, digits = 3) {
  const plain = value !== null && Math.abs(value) >= 1e-4 && Math.abs(value) < 10 ** (digits - 1);
  return plain ? value.toPrecision(digits) : number(value, digits);
}

/** A formatter with enough digits to tell these values apart, however far from zero they lie. */
export function numbersLike(values) {
  const known = values.filter((value) => value !== null);
  const ratio = Math.max(...known.map(Math.abs)) / (Math.max(...known) - Math.min(...known));
  const digits = Number.isFinite(ratio) ? Math.min(17, Math.max(4, Math.floor(Math.log10(ratio)) + 4)) : 6;
  return (value) => number(value, digits);
}

/** A measured share. Rounding never turns "nearly all" into 100%, or "a few" into 0%. */
export function percent(share) {
  if (share === null) return MISSING;
  if (share > 0 && share < 0.0005) return "<0.1%";
  return share < 1 && share >= 0.9995 ? ">99.9%" : `${(100 * share).toFixed(1)}%`;
}

/** A chosen share, such as 1 - alpha, with the digits that it has. */
export const level = (share) => `${Number((100 * share).toPrecision(6))}%`;

/** Both ends, where null is no bound. */
export const range = ({ lower, upper }, write = number) =>
  `${lower === null ? "−∞" : write(lower)} to ${upper === null ? "∞" : write(upper)}`;

const timeFormat = (options) => {
  const format = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return (time) => format.format(new Date(time));
};
export const clock = timeFormat({ timeStyle: "medium" });
export const moment = timeFormat({ dateStyle: "medium", timeStyle: "medium" });
/** A date such as 2024-03-01, which is a day in UTC. */
export const day = timeFormat({ month: "short", day: "numeric", timeZone: "UTC" });
export const dayAndTime = timeFormat({ month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });
