// How the other components make room when one is moved. Amounts here are proportions.
//
// They keep their ratios to one another, which is Cox's direction. One that reaches a bound stops there, and
// the rest go on. One at zero gains only once the rest are full, and an optional one that is absent stays so.

import { apportioned } from "../rounding.js";

export const ABSENT = 1e-8; // a smaller proportion counts as none
const ROUNDING = 1e-9;

/** The blends that moving one component leads to. With a `stepCount`, `nearest` keeps to whole steps. */
export class Path {
  constructor(components, blend, locks, moved, stepCount = 0) {
    this.blend = blend;
    this.moved = moved;
    this.component = components[moved];
    const bounds = components.map((each, index) =>
      boundsOf(each, blend[index], locks[index], index === moved),
    );
    const inSteps = stepCount ? wholeSteps(bounds, stepCount) : null;
    this.stepCount = inSteps ? stepCount : 0;
    this.bounds = inSteps ?? bounds;

    const others = this.bounds.filter((_, index) => index !== moved);
    const own = this.bounds[moved];
    this.low = Math.max(own.lower, 1 - total(others, "upper"));
    this.high = Math.max(Math.min(own.upper, 1 - total(others, "lower")), this.low);
    this.least = this.inSteps(this.component.least, Math.ceil);
    /** The stretches that the component can take. An optional one has zero apart from the rest. */
    this.stretches = [[this.low, this.high]];
    if (this.component.least > this.component.lower && this.low < this.least) {
      const absent = this.low < ABSENT ? [[0, 0]] : [];
      const present =
        this.least <= this.high + ROUNDING ? [[Math.min(this.least, this.high), this.high]] : [];
      this.stretches = [...absent, ...present];
      if (!this.stretches.length) this.stretches = [[blend[moved], blend[moved]]];
    }
  }

  /** The blend in which the component has this proportion, which must be in one of the stretches. */
  at(proportion) {
    const { bounds, moved } = this;
    const result = this.blend.map((each) => (each > ABSENT ? each : 0));
    result[moved] = proportion;
    let free = [];
    let left = 1 - proportion;
    for (const [index, { lower, upper }] of bounds.entries()) {
      if (index === moved) continue;
      if (lower < upper) {
        free.push(index);
      } else {
        result[index] = lower;
        left = Math.max(left - lower, 0);
      }
    }
    while (free.length) {
      const held = free.reduce((sum, index) => sum + result[index], 0);
      const weight = held > 0 ? (index) => result[index] : (index) => bounds[index].upper;
      const scale = left / (held || free.reduce((sum, index) => sum + weight(index), 0) || 1);
      const stopped = stoppedAtBounds(free, (index) => scale * weight(index), bounds);
      if (!stopped.size) {
        for (const index of free) result[index] = scale * weight(index);
        break;
      }
      for (const [index, bound] of stopped) {
        result[index] = bound;
        left = Math.max(left - bound, 0);
      }
      free = free.filter((index) => !stopped.has(index));
    }
    return result;
  }

  /**
   * The blend that comes nearest to a wanted proportion, and the `obstacle` if that is not the one.
   * A key press has a `direction` of ±1, which carries it across a gap or a step.
   */
  nearest(wanted, direction = 0) {
    const round = [Math.floor, Math.round, Math.ceil][direction + 1];
    const stepped = this.inSteps(wanted, round);
    const candidates = this.stretches.map(([low, high]) => Math.min(Math.max(stepped, low), high));
    const ahead = candidates.filter((each) => direction * (each - stepped) >= -ROUNDING);
    const [proportion] = (ahead.length ? ahead : candidates).sort(
      (first, second) => Math.abs(first - wanted) - Math.abs(second - wanted),
    );
    let blend = this.at(proportion);
    if (this.stepCount) {
      const counts = apportioned(
        blend.map((each) => each * this.stepCount),
        this.stepCount,
      );
      blend = counts.map((count) => count / this.stepCount);
    }
    const isReached = Math.abs(proportion - wanted) <= ROUNDING;
    return { blend, obstacle: isReached ? null : this.obstacle(wanted, stepped, proportion) };
  }

  obstacle(wanted, stepped, proportion) {
    const { lower, least, upper } = this.component;
    const own = this.bounds[this.moved];
    const isAt = (value) => Math.abs(proportion - value) <= ROUNDING;
    if (wanted > upper + ROUNDING && isAt(own.upper)) return "maximum";
    if (wanted < lower - ROUNDING && isAt(own.lower)) return "minimum";
    if (least > lower && wanted > 0 && wanted < least - ROUNDING) return "gap";
    if (isAt(stepped) || isAt(wanted > proportion ? own.upper : own.lower)) return "step";
    return wanted > proportion ? "othersAtLeast" : "othersAtMost";
  }

  inSteps(proportion, round) {
    return this.stepCount ? roundedToSteps(proportion, this.stepCount, round) : proportion;
  }
}

/** A bound that the blend is beyond already, as today's recipe may be, yields to it. */
function boundsOf(component, proportion, isLocked, isMoved) {
  const isLeftOut = component.isOptional && proportion <= ABSENT;
  if (!isMoved && isLeftOut) return { lower: 0, upper: 0 };
  if (!isMoved && isLocked) return { lower: proportion, upper: proportion };
  const lower = isMoved ? component.lower : component.least;
  return { lower: Math.min(lower, proportion), upper: Math.max(component.upper, proportion) };
}

/** The bounds moved in to whole steps, or null if no blend is then left. */
function wholeSteps(bounds, stepCount) {
  const stepped = bounds.map(({ lower, upper }) => ({
    lower: roundedToSteps(lower, stepCount, Math.ceil),
    upper: roundedToSteps(upper, stepCount, Math.floor),
  }));
  const makesTotal = total(stepped, "lower") <= 1 + ROUNDING && total(stepped, "upper") >= 1 - ROUNDING;
  return makesTotal && stepped.every(({ lower, upper }) => lower <= upper) ? stepped : null;
}

function roundedToSteps(proportion, stepCount, round) {
  const steps = proportion * stepCount;
  const isWhole = Math.abs(steps - Math.round(steps)) < 1e-6;
  return (isWhole ? Math.round(steps) : round(steps)) / stepCount;
}

/**
 * The components that must stop, each with its bound. Where some would pass an upper bound and others a lower
 * one, only the side that is passed by more is sure to stay so once the rest have been shared out again.
 */
function stoppedAtBounds(free, wantedBy, bounds) {
  const above = new Map();
  const below = new Map();
  let balance = 0;
  for (const index of free) {
    const wanted = wantedBy(index);
    const { lower, upper } = bounds[index];
    if (wanted > upper) above.set(index, upper);
    else if (wanted < lower) below.set(index, lower);
    balance += wanted - Math.min(Math.max(wanted, lower), upper);
  }
  return balance > 0 || !below.size ? above : below;
}

function total(bounds, end) {
  return bounds.reduce((sum, each) => sum + each[end], 0);
}
