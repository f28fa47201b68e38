// Which of the study's rules a recipe breaks, from the programs of rules.py.

import { exact, number } from "../formatting.js";
import { distanceFromMixes, rowsOf } from "./hull.js";
import { Program } from "./program.js";

export class Rules {
  constructor(data) {
    this.data = data;
    this.onPoint = new Program(data.rules.onPoint.program);
    this.onPredictions = new Program(data.rules.onPredictions.program);
    this.tried = data.rules.hull && rowsOf(data.rules.hull.blends, data.components.length);
  }

  /** The text of each rule that is broken. Exact targets come last, since nearly every blend misses those. */
  broken(point, predictions, cost) {
    const { onPoint, step, hull } = this.data.rules;
    const blend = point.slice(0, this.data.components.length);
    const excesses = this.onPoint.at(point);
    const texts = onPoint.checks.filter((_, index) => excesses[index] > 1).map((check) => check.text);
    const offStep = (proportion) => Math.abs(proportion - Math.round(proportion * step.count) / step.count);
    if (step && blend.some((proportion) => offStep(proportion) > step.tolerance)) texts.push(step.text);
    if (hull && distanceFromMixes(this.tried, blend, hull.tolerance) > hull.tolerance) texts.push(hull.text);
    return [...new Set([...texts, ...this.brokenLimits(predictions, cost)])];
  }

  brokenLimits(predictions, cost) {
    const moments = predictions.flatMap(({ equationMean, variance, se }) => [equationMean, variance, se]);
    const excesses = this.onPredictions.at([cost, ...moments]);
    const broken = this.data.rules.onPredictions.checks.filter(
      (check, index) => excesses[index] > 1 && !(check.isStricter && excesses[index - 1] > 1),
    );
    const isTarget = (check) => "targetOf" in check;
    const missed = broken.filter(isTarget).map(({ text, targetOf }) => {
      const { target, unit } = this.data.responses[targetOf];
      const miss = predictions[targetOf].equationMean - target;
      return `${text} (${number(Math.abs(miss), 3)}${unit} ${miss > 0 ? "above" : "below"} ${exact(target)})`;
    });
    return [...broken.filter((check) => !isTarget(check)).map((check) => check.text), ...missed];
  }

  /** Whether each of some points breaks a rule on the blend. The steps and the hull are not counted. */
  areBroken(inputs, count) {
    const excesses = this.onPoint.run(inputs, count);
    return Array.from({ length: count }, (_, point) => excesses.some((excess) => excess[point] > 1));
  }
}
