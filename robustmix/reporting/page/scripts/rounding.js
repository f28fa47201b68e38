// Rounding that keeps a total.

import { decimalsFor, fixed, NO_VALUE } from "./formatting.js";

const WHOLE = 1e-7; // a value this near to a whole number is one

/** Whole numbers near these values that add up to `total`. The largest remainders go up. */
export function apportioned(values, total) {
  const counts = values.map((value) => Math.floor(value + WHOLE));
  const shortfall = total - counts.reduce((sum, count) => sum + count, 0);
  const remainder = (index) => values[index] - counts[index];
  const largestFirst = [...values.keys()].sort((first, second) => remainder(second) - remainder(first));
  for (const index of largestFirst.slice(0, Math.max(shortfall, 0))) counts[index]++;
  return counts;
}

/**
 * Shares of a total as text. They add up to it, if any amounts with these decimals can.
 * An amount that has a text in `kept` stays so, if the others can make up the total.
 */
export function amountTexts(shares, total, decimals, kept = []) {
  const perUnit = 10 ** decimals;
  const units = Math.round(total * perUnit); // of the last decimal
  if (Math.abs(total * perUnit - units) > 1e-6) return shares.map((share) => fixed(share * total, decimals));
  const values = shares.map((share) => share * units);
  const keeping = values.map((value, index) =>
    kept[index] ? Math.round(Number(kept[index]) * perUnit) : value,
  );
  const sumOf = (round) => keeping.reduce((sum, value) => sum + round(value), 0);
  const canKeep =
    sumOf((value) => Math.floor(value + WHOLE)) <= units &&
    sumOf((value) => Math.ceil(value - WHOLE)) >= units;
  return apportioned(canKeep ? keeping : values, units).map((count) => fixed(count / perUnit, decimals));
}

/** What to weigh for a batch: to a thousandth of it, and to a tenth of the smallest amount. */
export function batchTexts(shares, batch) {
  if (!(batch > 0 && batch < 1e15)) return shares.map(() => NO_VALUE);
  const finest = Math.min(0.001, ...shares.filter((share) => share > 1e-5).map((share) => share / 10));
  const decimals = decimalsFor(batch * finest);
  return amountTexts(shares, Number(batch.toFixed(decimals)), decimals);
}
