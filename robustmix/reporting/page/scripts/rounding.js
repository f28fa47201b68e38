// Rounding that keeps a total.

import { decimalsFor, fixed, NO_VALUE } from "./formatting.js";

/** Whole numbers near these values that add up to `total`. The largest remainders go up. */
export function apportioned(values, total) {
  const counts = values.map((value) => Math.floor(value + 1e-7));
  const shortfall = total - counts.reduce((sum, count) => sum + count, 0);
  const remainder = (index) => values[index] - counts[index];
  const largestFirst = [...values.keys()].sort((first, second) => remainder(second) - remainder(first));
  for (const index of largestFirst.slice(0, Math.max(shortfall, 0))) counts[index]++;
  return counts;
}

/** Shares of a total as text. They add up to it, if any amounts with these decimals can. */
export function amountTexts(shares, total, decimals) {
  const units = total * 10 ** decimals; // of the last decimal
  if (Math.abs(units - Math.round(units)) > 1e-6)
    return shares.map((share) => fixed(share * total, decimals));
  const counts = apportioned(
    shares.map((share) => share * units),
    Math.round(units),
  );
  return counts.map((count) => fixed(count / 10 ** decimals, decimals));
}

/** What to weigh for a batch: to a thousandth of it, and to a tenth of the smallest amount. */
export function batchTexts(shares, batch) {
  if (!(batch > 0 && batch < 1e15)) return shares.map(() => NO_VALUE);
  const finest = Math.min(0.001, ...shares.filter((share) => share > 1e-5).map((share) => share / 10));
  const decimals = decimalsFor(batch * finest);
  return amountTexts(shares, Number(batch.toFixed(decimals)), decimals);
}
