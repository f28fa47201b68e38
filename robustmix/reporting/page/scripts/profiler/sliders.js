// Where the sliders stand, and the moves that change that.

import { decimalsIn } from "../formatting.js";
import { Path } from "./giving_way.js";
import { amounts } from "./wording.js";

export class Sliders {
  constructor(data, recipe) {
    this.data = data;
    this.locks = data.components.map(() => false);
    this.load(recipe);
  }

  load(recipe) {
    this.recipe = recipe;
    this.underWay = null;
  }

  /** While one component is being moved its path is kept, so that going back restores the others. */
  path(index) {
    if (this.underWay?.moved === index) return this.underWay;
    const { components, rules } = this.data;
    return new Path(components, this.recipe.blend, this.locks, index, rules.step?.count);
  }

  /** Move a component towards an amount. What stood in the way is returned, if anything did. */
  moveComponent(index, amount, direction = 0) {
    this.underWay = this.path(index);
    const { blend, obstacle } = this.underWay.nearest(amount / this.data.total, direction);
    // A number that was typed is shown with all of its decimals.
    const decimals = Math.max(this.data.decimals, obstacle ? 0 : decimalsIn(amount));
    // Amounts are rounded together, which must not make one that is locked seem to move.
    const before = this.recipe;
    const hasStayed = (other) => decimals === before.decimals && blend[other] === before.blend[other];
    const keptTexts = amounts(this.data, before).map((text, other) => (hasStayed(other) ? text : null));
    this.recipe = { ...before, blend, decimals, keptTexts };
    return obstacle;
  }

  lock(index, isLocked) {
    this.locks[index] = isLocked;
    this.underWay = null;
  }

  /** Change one of the "settings" or the "spreads". */
  set(kind, index, value) {
    this.recipe = withValue(this.recipe, kind, index, value);
  }
}

export function withValue(recipe, kind, index, value) {
  return { ...recipe, [kind]: recipe[kind].map((each, other) => (other === index ? value : each)) };
}
