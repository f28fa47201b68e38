// Numbers as formatting.py writes them, so that the script's agree with the rest of the page.

export const NO_VALUE = "–";

/** A number to so many decimals, never -0.00. */
export function fixed(value, decimals) {
  if (!Number.isFinite(value)) return NO_VALUE;
  let text = value.toFixed(decimals);
  // An exact tie goes to the even digit in Python, and away from zero here.
  const [, kept] = value.toFixed(decimals + 25).match(/^(.*[02468])\.?50{24}$/) ?? [];
  if (kept) text = kept;
  return Number(text) === 0 ? text.replace("-", "") : text;
}

/** A number to `digits` significant digits. Whole digits are kept. */
export function number(value, digits = 4) {
  if (!Number.isFinite(value)) return NO_VALUE;
  if (value === 0) return "0";
  const scientific = value.toExponential(digits - 1);
  const exponent = Number(scientific.split("e")[1]);
  if (exponent < -5 || exponent >= 9) return scientific.replace(/e([+-])(\d)$/, "e$10$2");
  return fixed(value, Math.max(digits - 1 - exponent, 0));
}

/** A value, to the digits that its SD deserves. */
export function toSd(value, sd) {
  const size = Math.max(sd, 1e-4 * Math.abs(value));
  if (!(size > 1e-5 && size < 1e9)) return number(value, value === sd ? 4 : 6);
  return fixed(value, Math.max(2 - Math.floor(Math.log10(size)), 0));
}

/** A number as the user would have typed it. */
export function exact(value) {
  return String(Number(value.toPrecision(10)));
}

/**
 * What a typed text means, with a point or a comma for its decimal mark. It is NaN if it is no number, or may
 * be two, as 1,250 may. A browser's own field for numbers would drop the comma, and take 2,5 for 25.
 */
export function typedNumber(text) {
  const trimmed = text.trim().replace("−", "-");
  const isPlain = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(trimmed);
  const mayBeThousands = /^[+-]?[1-9]\d{0,2},\d{3}$/.test(trimmed);
  return isPlain && !mayBeThousands ? Number(trimmed.replace(",", ".")) : Number.NaN;
}

/** `text`, or the value with more digits if that would read as one of some `limits` that it is not at. */
export function clearOf(limits, value, text) {
  const misleads = (shown) =>
    limits.some((limit) => Number(shown) === limit && Math.abs(value - limit) > 1e-6 * Math.abs(limit));
  let shown = text;
  for (let digits = 4; digits <= 8 && misleads(shown); digits++) shown = number(value, digits);
  return shown;
}

/** The chance in specification, as on the first screen. It never reads as certain. */
export function inSpecification(outOfSpec) {
  if (!Number.isFinite(outOfSpec)) return NO_VALUE;
  if (outOfSpec < 0.001) return ">99.9%";
  const share = 1 - outOfSpec;
  if (share < 1e-8) return "<0.000001%";
  return `${fixed(100 * share, share < 0.01 ? 1 - Math.floor(Math.log10(100 * share)) : 1)}%`;
}

/** The decimals that it takes to show a difference of this size. */
export function decimalsFor(resolution) {
  return Math.min(Math.max(Math.ceil(-Math.log10(resolution) - 1e-9), 0), 20);
}

/** The decimals that a number was typed with. */
export function decimalsIn(value) {
  const [digits, exponent] = Number(value.toPrecision(10)).toExponential().split("e");
  return Math.min(Math.max((digits.split(".")[1] ?? "").length - Number(exponent), 0), 20);
}
