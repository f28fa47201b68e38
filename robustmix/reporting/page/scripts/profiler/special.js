// The two special functions that JavaScript lacks.

const ROOT_PI = Math.sqrt(Math.PI);
const SERIES_BELOW = 2; // where 1 − erf has lost no more than three digits
const FRACTION_DEPTH = 60; // enough for every digit at 2, and more than enough beyond

export function erfc(x) {
  if (x < 0) return 2 - erfc(-x);
  return x < SERIES_BELOW ? 1 - erfBySeries(x) : Math.exp(-x * x) * scaledErfcByFraction(x);
}

/** erf x = (2/√π)·exp(−x²)·Σ 2ⁿ·x²ⁿ⁺¹/(1·3···(2n + 1)), whose terms are all positive. */
function erfBySeries(x) {
  let term = x;
  let sum = x;
  for (let odd = 3; term > 1e-17 * sum; odd += 2) {
    term *= (2 * x * x) / odd;
    sum += term;
  }
  return (2 / ROOT_PI) * Math.exp(-x * x) * sum;
}

/** exp(x²)·erfc x, by Laplace's continued fraction. */
function scaledErfcByFraction(x) {
  let denominator = x;
  for (let depth = FRACTION_DEPTH; depth > 0; depth--) denominator = x + depth / 2 / denominator;
  return 1 / (ROOT_PI * denominator);
}

/** The inverse of erfc, by Newton's method on its logarithm. That is concave, so no step overshoots twice. */
export function erfcinv(y) {
  if (y > 1) return -erfcinv(2 - y);
  if (y === 0) return Number.POSITIVE_INFINITY;
  let x = Math.sqrt(-Math.log(y));
  for (let count = 0; count < 20; count++) {
    const scaled = x < SERIES_BELOW ? Math.exp(x * x) * erfc(x) : scaledErfcByFraction(x);
    const change = ((Math.log(scaled) - x * x - Math.log(y)) * scaled * ROOT_PI) / 2;
    x += change;
    if (!(Math.abs(change) > 1e-13)) break;
  }
  return x;
}
