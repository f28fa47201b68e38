// The predictions along each slider, with the other variables as they would be if it were moved.

import { asInputs } from "./program.js";
import { withValue } from "./sliders.js";

const BAND_SES = 2;
const RULE_POINTS = 41; // the rules are cheap, so where they are broken is found on a finer grid

/**
 * One variable's trace. Places on it are shares of its slider's length.
 *
 * It has `places` in rising order, the `pieces` that those form as ranges of their indices, each response's
 * `curves` over them, and the `broken` stretches.
 */
export function traceOf(model, sliders, kind, index, predictions, pointCount) {
  const { ends, stretches, recipeAt, value } = sweep(sliders, kind, index);
  const place = (at) => Math.min(Math.max((at - ends[0]) / (ends[1] - ends[0]), 0), 1);
  const pointsAt = (values) => asInputs(values.map((at) => model.point(recipeAt(at))));

  // With the recipe's own value among them, the curve passes through its dot.
  const grids = stretches.map((stretch) => including(grid(stretch, pointCount - stretches.length), value));
  const values = grids.flat();
  const inputs = pointsAt(values);
  const curves = model.responses.map((response, number) => {
    const { mean, sd, se } = response.along(inputs, values.length, predictions[number].level);
    const { leastMean = -Infinity, mostMean = Infinity } = response.data;
    const edge = (sign) =>
      mean.map((each, at) => Math.min(Math.max(each + sign * BAND_SES * se[at], leastMean), mostMean));
    return { mean, sd, low: edge(-1), high: edge(1) };
  });
  let start = 0;
  const pieces = grids.map(({ length }) => {
    start += length;
    return [start - length, start];
  });

  const broken = stretches.flatMap((stretch) => {
    if (kind !== "components" || stretch[0] === stretch[1]) return [];
    const fine = including(grid(stretch, RULE_POINTS), value);
    return brokenStretches(fine.map(place), model.rules.areBroken(pointsAt(fine), fine.length));
  });
  return { places: values.map(place), pieces, curves, broken, here: place(value) };
}

function sweep(sliders, kind, index) {
  const { data, recipe } = sliders;
  if (kind === "components") {
    const path = sliders.path(index);
    const recipeAt = (proportion) => ({ ...recipe, blend: path.at(proportion) });
    return {
      ends: data.components[index].ends,
      stretches: path.stretches,
      recipeAt,
      value: recipe.blend[index],
    };
  }
  const { levels, ends = [0, levels.length - 1] } = data.settings[index];
  const stretches = levels ? levels.map((_, level) => [level, level]) : [ends];
  return {
    ends,
    stretches,
    recipeAt: (at) => withValue(recipe, kind, index, at),
    value: recipe.settings[index],
  };
}

function grid([low, high], count) {
  if (high - low < 1e-9 * Math.abs(high) || high === low) return [low];
  return Array.from({ length: count }, (_, index) => low + ((high - low) * index) / (count - 1));
}

function including(values, value) {
  const isBetween = value > values[0] && value < values.at(-1);
  return isBetween ? [...values, value].sort((first, second) => first - second) : values;
}

/** Each run of broken places, out to halfway to its neighbours. */
function brokenStretches(places, isBroken) {
  const halfway = (index, other) => (places[index] + (places[other] ?? places[index])) / 2;
  const stretches = [];
  for (const index of places.keys()) {
    if (!isBroken[index]) continue;
    if (!isBroken[index - 1]) stretches.push([halfway(index, index - 1), 0]);
    stretches.at(-1)[1] = halfway(index, index + 1);
  }
  return stretches;
}
