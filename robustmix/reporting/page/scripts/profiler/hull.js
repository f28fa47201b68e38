// How far a blend is from the mixes of those that were tried.

const DEPENDENT = 1e-11; // the share of a column's length that must lie outside the span of the others

/** The rows of a flat array. */
export function rowsOf(values, length) {
  return Array.from({ length: values.length / length }, (_, row) =>
    values.subarray(row * length, (row + 1) * length),
  );
}

/**
 * The least ‖Σ wⱼ·columnⱼ − target‖ over weights that are not negative, by Lawson and Hanson's active sets.
 * The search ends early at a distance that is `nearEnough`.
 */
export function distanceFromMixes(columns, target, nearEnough) {
  let mix = [];
  let distance = Math.hypot(...target);
  let residual = target;
  while (distance > nearEnough) {
    const joining = steepest(columns, residual, mix);
    if (!joining) break;
    mix = refitted([...mix, { column: joining, weight: 0 }], target);
    residual = Float64Array.from(target);
    for (const { column, weight } of mix) subtract(residual, weight, column);
    const nearer = Math.hypot(...residual);
    if (!(nearer < distance)) break; // only rounding error is left to gain
    distance = nearer;
  }
  return distance;
}

function steepest(columns, residual, mix) {
  let best = null;
  let bestSlope = 0;
  for (const column of columns) {
    const slope = dot(column, residual);
    if (slope > bestSlope && !mix.some((each) => each.column === column)) {
      best = column;
      bestSlope = slope;
    }
  }
  return best;
}

/** Move the weights towards those of least squares, dropping each column whose weight reaches zero. */
function refitted(start, target) {
  let mix = start;
  while (mix.length) {
    const fitted = leastSquares(
      mix.map(({ column }) => column),
      target,
    );
    const shares = mix.map(({ weight }, index) =>
      fitted[index] > 0 ? 2 : weight / (weight - fitted[index]) || 0,
    );
    const share = Math.min(...shares, 1);
    const moved = mix.map(({ column, weight }, index) => ({
      column,
      weight: weight + share * (fitted[index] - weight),
    }));
    mix = moved.filter((_, index) => shares[index] > share);
    if (mix.length === moved.length) break;
  }
  return mix;
}

/** By modified Gram–Schmidt, with the target as a last column. A dependent column gets a weight of 0. */
function leastSquares(columns, target) {
  const rest = [...columns, target].map((column) => Float64Array.from(column));
  const multiples = columns.map((column, index) => {
    const own = rest[index];
    const squaredLength = dot(own, own);
    const isDependent = squaredLength <= DEPENDENT ** 2 * dot(column, column);
    return rest.map((later, other) => {
      if (other <= index || isDependent) return 0;
      const multiple = dot(own, later) / squaredLength;
      subtract(later, multiple, own);
      return multiple;
    });
  });
  const weights = multiples.map((row) => row[columns.length]);
  for (let index = columns.length - 1; index >= 0; index--) {
    for (let later = index + 1; later < columns.length; later++)
      weights[index] -= multiples[index][later] * weights[later];
  }
  return weights;
}

function dot(first, second) {
  let sum = 0;
  for (let index = 0; index < first.length; index++) sum += first[index] * second[index];
  return sum;
}

function subtract(vector, multiple, other) {
  for (let index = 0; index < vector.length; index++) vector[index] -= multiple * other[index];
}
