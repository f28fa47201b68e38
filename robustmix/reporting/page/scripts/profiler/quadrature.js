// An integrand or a margin, at every combination of its random variables' Gauss nodes.

import { Program } from "./program.js";

export class Quadrature {
  /** `gaussRules` has each group's rule at each level. A condition is checked `withEnds` of the supports. */
  constructor({ program, over }, gaussRules, withEnds) {
    this.program = new Program(program);
    this.over = over;
    this.gaussRules = gaussRules;
    this.withEnds = withEnds;
    this.productRules = [];
  }

  /** The expectation, given the program's other inputs. */
  average(inputs, level) {
    const { values, weights } = this.atNodes(inputs, level);
    let sum = 0;
    for (let node = 0; node < values.length; node++) sum += weights[node] * values[node];
    return sum;
  }

  /** A margin of NaN fails too. */
  isPositive(inputs, level) {
    return this.atNodes(inputs, level).values.every((margin) => margin > 0);
  }

  atNodes(inputs, level) {
    this.productRules[level] ??= this.productRule(level);
    const { nodes, weights } = this.productRules[level];
    const [values] = this.program.run(inputs.concat(nodes), weights.length);
    return { values, weights };
  }

  /** The variables of one group, which are a block's indicators, move together as one dimension. */
  productRule(level) {
    const groups = [...new Set(this.over.map(([group]) => group))];
    const rules = groups.map((group) => this.gaussRules[group][level]);
    const sizes = rules.map((rule) => (this.withEnds ? rule.weights.length : rule.inner));
    const weights = new Float64Array(sizes.reduce((product, size) => product * size, 1)).fill(1);
    const nodes = [];
    let stride = 1;
    for (const [dimension, rule] of rules.entries()) {
      const own = weights.map((_, node) => Math.floor(node / stride) % sizes[dimension]);
      for (let node = 0; node < weights.length; node++) weights[node] *= rule.weights[own[node]];
      for (const [variable, [group, place]] of this.over.entries()) {
        if (group === groups[dimension]) nodes[variable] = own.map((index) => rule.nodes[place][index]);
      }
      stride *= sizes[dimension];
    }
    return { nodes, weights };
  }
}
