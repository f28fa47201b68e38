// Takes the steps that tape.py recorded, for many points at once.

import { erfc, erfcinv } from "./special.js";

// The operations, numbered as in tape.py. Those from FIRST_FUNCTION on are FUNCTIONS of one operand.
const INPUT = 0;
const SUM = 1;
const SQUARED_DISTANCE = 2;
const PRODUCT = 3;
const POWER = 4;
const MAXIMUM = 5;
const FIRST_FUNCTION = 6;
const FUNCTIONS = [(x) => (x > 0 ? 1 : 0), Math.exp, Math.log, Math.expm1, Math.log1p, erfc, erfcinv];

// Each step is taken for this many points together. `sum` is written for eight.
const LANES = 8;

export class Program {
  constructor({ steps, operands, constants, outputs }) {
    // One type for each array, whatever the JSON had, keeps the loops below fast.
    this.steps = Int32Array.from(steps);
    this.operands = Int32Array.from(operands, (step) => step * LANES);
    this.constants = Float64Array.from(constants);
    this.outputs = outputs;
    this.values = new Float64Array((steps.length / 4) * LANES);
  }

  /** Each output at `count` points. An input is an array over those, or one number for them all. */
  run(inputs, count) {
    // Plain arrays, since short typed ones take far longer to make.
    const results = this.outputs.map(() => []);
    for (let first = 0; first < count; first += LANES) {
      const used = Math.min(LANES, count - first);
      this.takeSteps(inputs, first, used);
      for (let output = 0; output < results.length; output++) {
        const at = this.outputs[output] * LANES;
        for (let lane = 0; lane < used; lane++) results[output].push(this.values[at + lane]);
      }
    }
    return results;
  }

  /** Each output at one point. */
  at(inputs) {
    return this.run(inputs, 1).map(([value]) => value);
  }

  takeSteps(inputs, first, used) {
    const { steps, operands, constants, values } = this;
    for (let row = 0, to = 0; row < steps.length; row += 4, to += LANES) {
      const operation = steps[row];
      const operand = steps[row + 2];
      const constant = steps[row + 3];
      if (operation === SUM) {
        sum(values, to, operands, operand, constants, constant, steps[row + 1]);
      } else if (operation === SQUARED_DISTANCE) {
        squaredDistance(values, to, operands, operand, constants, constant, steps[row + 1]);
      } else if (operation === INPUT) {
        const input = inputs[constants[constant]];
        if (typeof input === "number") values.fill(input, to, to + used);
        else for (let lane = 0; lane < used; lane++) values[to + lane] = input[first + lane];
      } else if (operation === POWER) {
        power(values, to, operands[operand], constants[constant], used);
      } else if (operation === PRODUCT || operation === MAXIMUM) {
        const left = operands[operand];
        const right = operands[operand + 1];
        for (let lane = 0; lane < used; lane++) {
          const a = values[left + lane];
          const b = values[right + lane];
          values[to + lane] = operation === PRODUCT ? a * b : Math.max(a, b);
        }
      } else {
        const from = operands[operand];
        const apply = FUNCTIONS[operation - FIRST_FUNCTION];
        for (let lane = 0; lane < used; lane++) values[to + lane] = apply(values[from + lane]);
      }
    }
  }
}

/** A square and a reciprocal are most of the powers, and take a tenth of the time when written out. */
function power(values, to, from, exponent, used) {
  for (let lane = 0; lane < used; lane++) {
    const base = values[from + lane];
    if (exponent === 2) values[to + lane] = base * base;
    else if (exponent === -1) values[to + lane] = 1 / base;
    else values[to + lane] = base ** exponent;
  }
}

/** Nearly all of the time goes here. With a variable for each lane, the sums stay in registers. */
function sum(values, to, operands, operand, constants, constant, count) {
  let s0 = constants[constant + count];
  let s1 = s0;
  let s2 = s0;
  let s3 = s0;
  let s4 = s0;
  let s5 = s0;
  let s6 = s0;
  let s7 = s0;
  for (let term = 0; term < count; term++) {
    const from = operands[operand + term];
    const weight = constants[constant + term];
    s0 += weight * values[from];
    s1 += weight * values[from + 1];
    s2 += weight * values[from + 2];
    s3 += weight * values[from + 3];
    s4 += weight * values[from + 4];
    s5 += weight * values[from + 5];
    s6 += weight * values[from + 6];
    s7 += weight * values[from + 7];
  }
  values[to] = s0;
  values[to + 1] = s1;
  values[to + 2] = s2;
  values[to + 3] = s3;
  values[to + 4] = s4;
  values[to + 5] = s5;
  values[to + 6] = s6;
  values[to + 7] = s7;
}

function squaredDistance(values, to, operands, operand, constants, constant, count) {
  for (let lane = 0; lane < LANES; lane += 2) {
    let even = 0;
    let odd = 0;
    for (let term = 0; term < count; term++) {
      const from = operands[operand + term] + lane;
      const centre = constants[constant + term];
      const evenOffset = values[from] - centre;
      const oddOffset = values[from + 1] - centre;
      even += evenOffset * evenOffset;
      odd += oddOffset * oddOffset;
    }
    values[to + lane] = even;
    values[to + lane + 1] = odd;
  }
}

/** Points, each an array of its coordinates, as the inputs of a program. */
export function asInputs(points) {
  return points[0].map((_, slot) => points.map((point) => point[slot]));
}
