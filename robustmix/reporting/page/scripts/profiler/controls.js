// The page's inputs: each variable's slider, its number and its lock.

import { setText } from "../elements.js";
import { decimalsFor, exact, fixed, typedNumber } from "../formatting.js";
import { amounts, isUnused, obstacleText, settingText, valueText } from "./wording.js";

// How many of a slider's increments a key moves it by. Left and right stay with the text in a number's field.
const KEYS = { ArrowUp: 1, ArrowDown: -1, PageUp: 10, PageDown: -10 };
const SLIDER_KEYS = { ...KEYS, ArrowRight: 1, ArrowLeft: -1 };

/** Bind each control of the page to `sliders`. `changed` gets the control, and why it stopped short. */
export function bindControls(root, sliders, changed) {
  const kinds = { components: componentVariable, settings: settingVariable, spreads: spreadVariable };
  return [...root.querySelectorAll("[data-kind]")].map((card) => {
    const index = Number(card.dataset.index);
    return new Control(card, kinds[card.dataset.kind](sliders, index), sliders, changed);
  });
}

class Control {
  constructor(card, variable, sliders, changed) {
    this.card = card;
    this.variable = variable;
    this.slider = card.querySelector("[type=range]");
    this.field = card.querySelector(".value");
    const { ends, levels } = variable;
    Object.assign(this.slider, { min: ends[0], max: ends[1], step: levels ? 1 : "any" });
    const move = (value, how) => changed(this, variable.move(value, how));

    // A finger moves the thumb as it lands, before the browser knows that it only meant to scroll the page.
    let beforeTouch = null;
    this.slider.addEventListener("pointerdown", () => {
      beforeTouch = sliders.recipe;
    });
    this.slider.addEventListener("pointercancel", () => {
      if (beforeTouch) sliders.load(beforeTouch);
      changed(this, "");
    });
    this.slider.addEventListener("input", () =>
      move(this.rounded(this.slider.valueAsNumber), { isTyped: false }),
    );
    this.field.addEventListener("change", () => {
      const value = levels ? this.field.selectedIndex : typedNumber(this.field.value);
      if (Number.isFinite(value)) move(value, { isTyped: true });
      else changed(this, "That is not a number such as 2.5 or 1250, so nothing has changed.");
    });
    const lock = card.querySelector("[type=checkbox]");
    lock?.addEventListener("change", () => {
      this.slider.disabled = lock.checked;
      this.field.disabled = lock.checked;
      variable.lock?.(lock.checked);
      changed(this, "");
    });
    if (levels) return;
    // Browsers differ on how far a key moves a slider that has no step, so that is settled here.
    const onKey = (keys) => (event) => {
      const count = keys[event.key];
      if (!count || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      const increment = variable.increment ?? 10 ** Math.round(Math.log10((ends[1] - ends[0]) / 100));
      // From between two increments, the first step is to the nearer one on that side.
      const steps = Number(exact(variable.value() / increment));
      const wanted = ((count > 0 ? Math.floor(steps) : Math.ceil(steps)) + count) * increment;
      move(Number(exact(wanted)), { isTyped: false, direction: Math.sign(count) });
    };
    this.slider.addEventListener("keydown", onKey(SLIDER_KEYS));
    this.field.addEventListener("keydown", onKey(KEYS));
  }

  /** A dragged value keeps only the digits that are shown, so that the prediction is for the number seen. */
  rounded(value) {
    const { ends, decimals = decimalsFor((ends[1] - ends[0]) / 200) } = this.variable;
    const end = ends.find((each) => Math.abs(value - each) <= 1e-9 * (ends[1] - ends[0]));
    return end ?? Math.min(Math.max(Number(fixed(value, decimals)), ends[0]), ends[1]);
  }

  /** `shownAmounts` are the components' texts, which are rounded together. */
  show(shownAmounts) {
    const { variable, slider, field, card } = this;
    const text = variable.text(shownAmounts);
    slider.value = variable.value();
    slider.setAttribute("aria-valuetext", variable.isUnused?.() ? "not used" : text);
    if (variable.levels) field.selectedIndex = variable.value();
    else if (field.value !== text) field.value = text;
    const state = variable.isUnused?.() ? "not used" : variable.isLeftOut?.() ? "left out" : "";
    card.classList.toggle("idle", Boolean(state));
    const note = card.querySelector(".state");
    if (note) setText(note, state);
  }
}

function componentVariable(sliders, index) {
  const { data } = sliders;
  const component = data.components[index];
  return {
    ends: component.ends.map((end) => Number(exact(end * data.total))),
    decimals: data.decimals,
    increment: data.rules.step && data.total / data.rules.step.count,
    value: () => sliders.recipe.blend[index] * data.total,
    text: (shownAmounts) => shownAmounts[index],
    isLeftOut: () => component.isOptional && sliders.recipe.blend[index] === 0,
    lock: (isLocked) => sliders.lock(index, isLocked),
    move(amount, { isTyped, direction }) {
      const obstacle = sliders.moveComponent(index, amount, direction);
      // A slider that jumps from step to step needs no excuse.
      const isPlain = !obstacle || (!isTyped && obstacle === "step");
      return isPlain ? "" : obstacleText(data, obstacle, sliders.path(index), sliders.locks);
    },
  };
}

function settingVariable(sliders, index) {
  const setting = sliders.data.settings[index];
  const { label, levels, ends = [0, levels.length - 1] } = setting;
  const value = () => sliders.recipe.settings[index];
  return {
    ends,
    levels,
    value,
    text: () => (levels ? levels[value()] : valueText(value(), ends)),
    isUnused: () => isUnused(setting, sliders.recipe),
    move: within(ends, `The study allows ${label}`, (moved) => sliders.set("settings", index, moved)),
  };
}

function spreadVariable(sliders, index) {
  const { label, most } = sliders.data.spreads[index];
  const ends = [0, most];
  return {
    ends,
    value: () => sliders.recipe.spreads[index],
    text: () => valueText(sliders.recipe.spreads[index], ends),
    move: within(ends, `The profiler takes the SD of ${label}`, (moved) =>
      sliders.set("spreads", index, moved),
    ),
  };
}

/** A move that stops at the ends of a range, and says so. */
function within(ends, opening, set) {
  return (wanted) => {
    const value = Math.min(Math.max(wanted, ends[0]), ends[1]);
    set(value);
    return value === wanted
      ? ""
      : `${opening} from ${valueText(ends[0], ends)} to ${valueText(ends[1], ends)}.`;
  };
}

/** Show a recipe on the controls, and in the list of what the study holds fixed. */
export function showRecipe(root, controls, data, recipe) {
  const shownAmounts = amounts(data, recipe);
  for (const control of controls) control.show(shownAmounts);
  for (const cell of root.querySelectorAll("[data-held]")) {
    const index = Number(cell.dataset.index);
    setText(
      cell,
      cell.dataset.held === "components" ? shownAmounts[index] : settingText(data, recipe, index),
    );
  }
}
