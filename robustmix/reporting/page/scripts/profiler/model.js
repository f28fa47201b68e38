// All that is known of a recipe. One has a `blend` of proportions, `settings`, and the noise's `spreads`.
// Its amounts are shown with its `decimals`.

import { Coverage } from "./coverage.js";
import { Program } from "./program.js";
import { ResponseModel } from "./response.js";
import { Rules } from "./rules.js";

const AGREEMENT = 1e-6;

export class Model {
  constructor(data) {
    this.data = data;
    this.responses = data.responses.map((response) => new ResponseModel(response));
    this.contents = new Program(data.contents);
    this.rules = new Rules(data);
    this.coverage = new Coverage(data);
    /** The one to start from, and today's if the study has it. */
    this.recipes = data.recipes.map((recipe) => ({
      ...recipe,
      decimals: data.decimals,
      spreads: data.spreads.map(({ sd }) => sd),
    }));
  }

  /** The coded point, with the multiple of each noise variable's SD in that variable's slot. */
  point({ blend, settings, spreads }) {
    const point = blend.concat(new Array(this.data.slotCount - blend.length).fill(0));
    for (const [index, { slots, levels, centre, halfRange }] of this.data.settings.entries()) {
      if (levels) point[slots[settings[index]]] = 1;
      else point[slots[0]] = (settings[index] - centre) / halfRange;
    }
    for (const [index, { slot, sd }] of this.data.spreads.entries()) point[slot] = spreads[index] / sd;
    return point;
  }

  assess(recipe) {
    const point = this.point(recipe);
    const predictions = this.responses.map((response) => response.predict(point));
    const [cost, ...properties] = this.contents.at(point);
    return {
      recipe,
      predictions,
      cost,
      // Twelve digits, as in the recommendation, so that both round a property the same way.
      properties: properties.map((value) => Number(value.toPrecision(12))),
      broken: this.rules.broken(point, predictions, cost),
      outside: this.coverage.outside(point),
      untriedPairs: this.coverage.untriedPairs(point),
    };
  }

  /** Whether this browser gives, at the first recipe, the numbers that Python gave. */
  reproducesTheReport() {
    const point = this.point(this.recipes[0]);
    return this.responses.every((response) => {
      const expected = response.data.atStart;
      const found = response.predict(point);
      // A refusal claims nothing. Python shows the nearest blend with the finest rule, converged or not.
      if (!expected || found.why) return true;
      const tolerance = AGREEMENT * (Math.abs(expected.mean) + expected.sd + expected.se);
      return ["mean", "sd", "se"].every((name) => Math.abs(found[name] - expected[name]) <= tolerance);
    });
  }
}
