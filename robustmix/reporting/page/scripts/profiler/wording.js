// A recipe and its assessment as text.

import { decimalsFor, decimalsIn, exact, fixed, inSpecification, number, toSd } from "../formatting.js";
import { amountTexts } from "../rounding.js";
import { ABSENT } from "./giving_way.js";

const MOST_PAIRS = 6;

export function amounts(data, recipe) {
  return amountTexts(recipe.blend, data.total, recipe.decimals, recipe.keptTexts);
}

export function withUnit(text, unit) {
  return unit ? `${text} (${unit.trim()})` : text;
}

/** Whether a setting is the type of a component that the recipe lacks. */
export function isUnused(setting, recipe) {
  return setting.needs !== undefined && recipe.blend[setting.needs] <= ABSENT;
}

export function settingText(data, recipe, index) {
  const setting = data.settings[index];
  if (isUnused(setting, recipe)) return "not used";
  const value = recipe.settings[index];
  return setting.levels ? setting.levels[value] : valueText(value, setting.ends);
}

/** A value as it was typed, or else to four digits, or to more if its slider's range is narrow. */
export function valueText(value, [low, high]) {
  if (Number(value.toPrecision(7)) === value) return exact(value);
  const ofRange = high > low ? decimalsFor((high - low) / 200) : 0;
  return exact(Number(fixed(value, Math.max(ofRange, decimalsIn(Number(value.toPrecision(4)))))));
}

export function predictionTexts({ mean, sd, se, outOfSpec }) {
  return { mean: toSd(mean, sd), sd: number(sd, 3), se: number(se, 3), inSpec: inSpecification(outOfSpec) };
}

/** Why a component did not get to where it was sent. `path` is the one that it moved on. */
export function obstacleText(data, obstacle, path, locks) {
  const { label, lower, least, upper } = path.component;
  const amount = (proportion) => exact(proportion * data.total) + (data.unit ? ` ${data.unit}` : "");
  const others = [...data.components.keys()].filter((index) => index !== path.moved);
  const locked = others.some((index) => locks[index]) ? "locked or " : "";
  const optional = others.filter((index) => data.components[index].isOptional && !locks[index]);
  const canLeaveOut = optional.some(
    (index) => path.blend[index] > ABSENT && data.components[index].least > 0,
  );
  const canBringIn = optional.some(
    (index) => path.blend[index] <= ABSENT && data.components[index].upper > 0,
  );
  switch (obstacle) {
    case "maximum":
      return `${label} can be at most ${amount(upper)}.`;
    case "minimum":
      return `${label} must be at least ${amount(lower)}.`;
    case "gap":
      return `${label} is either absent, or at least ${amount(least)}.`;
    case "step":
      return `Amounts go in steps of ${amount(1 / path.stepCount)}.`;
    case "othersAtLeast":
      return `${label} can go no higher: the others are ${locked}at their least.${canLeaveOut ? " Set an optional one to 0 to make room." : ""}`;
    default:
      return `${label} can go no lower: the others are ${locked}at their most.${canBringIn ? " Bring in one that is left out to fill the gap." : ""}`;
  }
}

/** What a reader must know before using a recipe. Each has a bold `lead`, its `text`, and perhaps a `brief` form. */
export function cautions(data, { recipe, predictions, broken, outside, untriedPairs }) {
  const found = [];
  for (const [index, { why, equationMean, mean }] of predictions.entries()) {
    const { label } = data.responses[index];
    if (why) found.push({ lead: "No prediction.", text: `For ${label}, ${why}.` });
    if (equationMean < mean - 1e-4 * predictions[index].sd) {
      const text = `The equation for ${label} gives ${number(equationMean, 3)}. No run is negative, so 0 is shown.`;
      found.push({ lead: "Below zero.", text });
    }
  }
  if (outside.length) {
    const brief = { lead: "Outside the runs.", text: "" };
    found.push({ lead: "Outside the runs:", text: `${outside.join("; ")}.`, brief });
  }
  if (broken.length) {
    const lead = broken.length === 1 ? "Breaks a rule:" : `Breaks ${broken.length} rules:`;
    found.push({ lead, text: `${broken.join("; ")}.` });
  }
  if (untriedPairs.length) {
    const more = untriedPairs.length > MOST_PAIRS ? `, and ${untriedPairs.length - MOST_PAIRS} more` : "";
    found.push({ lead: "No run mixed", text: `${untriedPairs.slice(0, MOST_PAIRS).join(", ")}${more}.` });
  }
  for (const [index, { label, sd, widestCovered }] of data.spreads.entries()) {
    if (recipe.spreads[index] !== sd && recipe.spreads[index] > widestCovered) {
      const text = `At this spread, ${label} is outside the experiment's range more than 5% of the time.`;
      found.push({ lead: "Wider than was tried.", text });
    }
  }
  return found;
}

/** The spreads that are not the study's. */
export function changedSpreads(data, recipe) {
  return data.spreads
    .map((spread, index) => ({ ...spread, value: recipe.spreads[index] }))
    .filter(({ sd, value }) => value !== sd)
    .map(
      ({ label, unit, sd, value }) =>
        `SD of ${label} ${valueText(value, [0, sd])}${unit}, not ${number(sd, 3)}`,
    );
}
