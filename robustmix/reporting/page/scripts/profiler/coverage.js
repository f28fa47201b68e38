// Whether a recipe leaves what the experiment covered, by the criteria that coverage.py passes on.

import { distanceFromMixes, rowsOf } from "./hull.js";

const NO_COMPONENT = 1e-12; // a smaller proportion leaves its type unused

export class Coverage {
  constructor(data) {
    this.data = data;
    const { hull } = data.coverage;
    const blends = hull ? rowsOf(hull.blends, data.components.length) : [];
    // The last entry makes the weights of a mix sum to one.
    this.tried = blends.map((blend) => Float64Array.of(...blend, hull.sumWeight));
  }

  /** Why the point is an extrapolation. There is no reason if it is not. */
  outside(point) {
    const { ranges, hull } = this.data.coverage;
    const size = this.data.components.length;
    const beyond = ranges.filter(
      ({ slot, ends: [low, high], needs }) =>
        (point[slot] < low || point[slot] > high) && !(needs !== undefined && point[needs] < NO_COMPONENT),
    );
    const reasons = beyond.map(({ text }) => text);
    if (hull && !beyond.some(({ slot }) => slot < size)) {
      const scaled = point
        .slice(0, size)
        .map((proportion, index) => (proportion - hull.low[index]) / hull.span[index]);
      if (distanceFromMixes(this.tried, [...scaled, hull.sumWeight], hull.slack) > hull.slack) {
        reasons.push("the blend is not a mix of the blends that were tried");
      }
    }
    return reasons;
  }

  /** The pairs of components that the point mixes, and no run did. */
  untriedPairs(point) {
    const { pairs, substantial } = this.data.coverage;
    return pairs
      .filter((pair) => pair.every((index) => point[index] > substantial[index]))
      .map((pair) => pair.map((index) => this.data.components[index].label).join(" with "));
  }
}
