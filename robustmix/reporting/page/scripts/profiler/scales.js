// The vertical scale that a row of traces shares.

const LEAST_FILLED = 0.35; // of a scale, by its values. With less it is fitted again

/**
 * A scale with round ends that holds the finite values. The `current` one is kept while it suits them, so
 * that a curve which moves on the page has moved in its own units too.
 */
export function scaleFor(arrays, current) {
  let low = Infinity;
  let high = -Infinity;
  for (const values of arrays) {
    for (const value of values) {
      if (!Number.isFinite(value)) continue;
      low = Math.min(low, value);
      high = Math.max(high, value);
    }
  }
  if (low > high) return current ?? { low: 0, high: 1 };
  // Rounding error in a constant must not fill the plot.
  if (high - low <= 1e-7 * Math.abs(high)) {
    const padding = 0.005 * Math.abs(high) || 1;
    low -= padding;
    high += padding;
  }
  const suits = current && low >= current.low && high <= current.high;
  if (suits && high - low >= LEAST_FILLED * (current.high - current.low)) return current;
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const unit = power * [5, 2, 1].find((multiple) => multiple * power <= (high - low) / 3.999);
  return { low: unit * Math.floor(low / unit), high: unit * Math.ceil(high / unit) };
}
