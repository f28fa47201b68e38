// The weighing sheet, as text with tabs, which a spreadsheet takes as cells.

import { exact, typedNumber } from "../formatting.js";
import { batchTexts } from "../rounding.js";
import { ABSENT } from "./giving_way.js";
import { amounts, cautions, changedSpreads, predictionTexts, settingText, withUnit } from "./wording.js";

export class Sheet {
  constructor(box, data) {
    this.box = box;
    this.data = data;
    this.text = box.querySelector("textarea");
    this.batch = box.querySelector("input");
    this.totalSetting = data.batch.followsTotal ? data.settings.findIndex(({ isTotal }) => isTotal) : -1;
    this.batch.readOnly = this.totalSetting >= 0;
    if (this.batch.readOnly) this.batch.after(` (set by ${data.settings[this.totalSetting].label})`);
    this.batch.addEventListener("input", () => this.show(this.assessment));
    // A batch that is typed on the first screen holds here too.
    document.getElementById("batch")?.addEventListener("input", ({ target }) => {
      this.batch.value = target.value;
      this.show(this.assessment);
    });
  }

  show(assessment) {
    this.assessment = assessment;
    if (this.box.hidden) return;
    if (this.totalSetting >= 0)
      this.batch.value = settingText(this.data, assessment.recipe, this.totalSetting);
    const rows = sheetRows(this.data, assessment, typedNumber(this.batch.value));
    this.text.value = rows.map((cells) => cells.join("\t")).join("\n");
    this.text.rows = rows.length;
  }

  /** Open the sheet and copy it. The promise says whether the browser allowed that. */
  async copy() {
    this.box.hidden = false;
    this.show(this.assessment);
    this.text.focus({ preventScroll: true });
    this.text.select();
    // The older way comes first, since a sandboxed frame refuses the newer one and logs an error.
    if (document.execCommand("copy")) return true;
    try {
      await navigator.clipboard.writeText(this.text.value);
      return true;
    } catch {
      return false;
    }
  }
}

function sheetRows(data, assessment, batch) {
  const { recipe, predictions } = assessment;
  const shownAmounts = amounts(data, recipe);
  const weights = batchTexts(recipe.blend, batch);
  const rows = [["component", withUnit("in the blend", data.unit), withUnit("to weigh", data.batch.unit)]];
  for (const [index, { label }] of data.components.entries()) {
    if (recipe.blend[index] > ABSENT) rows.push([asCell(label), shownAmounts[index], weights[index]]);
  }
  rows.push(["total", exact(data.total), batch > 0 ? exact(batch) : ""]);
  for (const [index, { title, levels }] of data.settings.entries()) {
    const text = settingText(data, recipe, index);
    rows.push([asCell(title), levels ? asCell(text) : text]);
  }
  rows.push([]);
  for (const [index, { label, unit }] of data.responses.entries()) {
    const { mean, sd } = predictionTexts(predictions[index]);
    rows.push([asCell(`Predicted ${label}: mean ${mean}${unit}, SD ${sd}${unit}.`)]);
  }
  const notes = [
    ...cautions(data, assessment).map(({ lead, text }) => `${lead} ${text}`),
    ...changedSpreads(data, recipe).map((text) => `Supposing: ${text}.`),
  ];
  return [...rows, ...notes.map((note) => [asCell(note)])];
}

/** The user's words, such that they stay in one cell and no spreadsheet takes them for a formula. */
function asCell(text) {
  return text.replace(/\s/g, " ").replace(/^ *[=+\-@"]/, "'$&");
}
