// One response's predictions, from the programs of responses.py. A level is an order of the Gauss rules.

import { Program } from "./program.js";
import { Quadrature } from "./quadrature.js";

const NOT_CONVERGED =
  "its moments cannot be computed to six digits: too much noise passes through a curved link";

export class ResponseModel {
  constructor(data) {
    this.data = data;
    this.rows = new Program(data.rows);
    this.averages = data.averages.map((each) => new Quadrature(each, data.gaussRules, false));
    this.conditions = data.conditions.map((each) => new Quadrature(each, data.gaussRules, true));
    this.moments = new Program(data.moments);
  }

  /**
   * The prediction at one point, with the coarsest rules that the next ones confirm.
   * Where there is none its numbers are NaN, and `why` says why.
   */
  predict(point) {
    const { levelCount, aimedError, allowedError } = this.data;
    const rows = this.rows.at(point);
    let coarse = this.atRows(rows, 0);
    let error = 0;
    for (let level = 1; level < levelCount && !coarse.why; level++) {
      const fine = this.atRows(rows, level);
      // A margin that fails only at a finer rule's far nodes leaves the coarser rule's answer, as in Python.
      error = fine.why ? 0 : relativeError(coarse, fine);
      if (error < aimedError) break;
      coarse = fine;
    }
    return error > allowedError ? this.refusal(NOT_CONVERGED, 0) : coarse;
  }

  /** The moments along a trace, as arrays. Its rules are as fine as at the recipe, if that can be afforded. */
  along(inputs, count, levelAtRecipe) {
    const [usual, finest] = this.data.traceLevels;
    const level = Math.min(Math.max(levelAtRecipe, usual), finest);
    const rows = this.rows.run(inputs, count);
    const averages = this.averages.map(() => []);
    const undefinedAt = [];
    const hasSums = this.averages.length + this.conditions.length > 0;
    for (let point = 0; hasSums && point < count; point++) {
      const own = rows.map((row) => row[point]);
      if (this.failedCondition(own, level) >= 0) undefinedAt.push(point);
      for (const [index, value] of this.averagesAt(own, level).entries()) averages[index].push(value);
    }
    const outputs = this.moments.run([...rows, ...averages], count);
    for (const output of outputs) for (const point of undefinedAt) output[point] = Number.NaN;
    return this.named(outputs);
  }

  atRows(rows, level) {
    const failed = this.failedCondition(rows, level);
    if (failed >= 0) return this.refusal(this.data.conditions[failed].why, level);
    const values = this.named(this.moments.at([...rows, ...this.averagesAt(rows, level)]));
    const exists = Number.isFinite(values.equationMean + values.variance + values.se);
    return exists ? { ...values, level } : this.refusal(this.data.overflow, level);
  }

  failedCondition(rows, level) {
    return this.conditions.findIndex((condition) => !condition.isPositive(rows, level));
  }

  /** Each may depend on those before it. */
  averagesAt(rows, level) {
    const known = [...rows];
    for (const quadrature of this.averages) known.push(quadrature.average(known, level));
    return known.slice(rows.length);
  }

  refusal(why, level) {
    return { ...this.named(this.data.moments.names.map(() => Number.NaN)), why, level };
  }

  named(outputs) {
    return Object.fromEntries(this.data.moments.names.map((name, index) => [name, outputs[index]]));
  }
}

/** The larger of the two moments' relative differences, on the scales of `_quadrature_error` in surface.py. */
function relativeError(coarse, fine) {
  const varianceScale = Math.abs(fine.variance) + 1e-6 * fine.equationMean ** 2;
  const meanScale = Math.sqrt(varianceScale + fine.equationMean ** 2);
  const ofMean = Math.abs(fine.equationMean - coarse.equationMean) / meanScale;
  return Math.max(ofMean, Math.abs(fine.variance - coarse.variance) / varianceScale) || 0;
}
