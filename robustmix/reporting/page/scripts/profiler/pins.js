// Recipes that are kept side by side.

import { element } from "../elements.js";
import { number } from "../formatting.js";
import { amounts, cautions, predictionTexts, settingText, valueText, withUnit } from "./wording.js";

export class Pins {
  /** The study's own recipes have the first columns, and cannot be removed. `goTo` gets a recipe. */
  constructor(box, model, goTo) {
    this.box = box;
    this.data = model.data;
    this.goTo = goTo;
    this.columns = model.recipes.map((recipe) => ({ name: recipe.name, assessment: model.assess(recipe) }));
    this.count = 0;
  }

  /** Pin a recipe, and give its name. */
  add(assessment) {
    const name = `pin ${++this.count}`;
    this.columns.push({ name, assessment, isPinned: true });
    this.show();
    return name;
  }

  remove(column) {
    this.columns = this.columns.filter((each) => each !== column);
    this.show();
    // The button that had the focus has gone.
    (this.box.hidden ? document.getElementById("profiler-pin") : this.box.querySelector("button")).focus();
  }

  show() {
    const { box, columns, data } = this;
    box.hidden = !columns.some(({ isPinned }) => isPinned);
    const assessments = columns.map(({ assessment }) => assessment);
    const head = element("tr", "", element("td"), ...columns.map(({ name }) => heading(name, "col")));
    const body = element("tbody");
    for (const { title, cells, className } of comparisonRows(data, assessments)) {
      body.append(
        element("tr", className, heading(title, "row"), ...cells.map((cell) => element("td", "", cell))),
      );
    }
    const actions = element("tr", "actions", element("td"), ...columns.map((column) => this.buttons(column)));
    box
      .querySelector("table")
      .replaceChildren(element("thead", "", head), body, element("tfoot", "", actions));
  }

  buttons(column) {
    const button = (text, action) => {
      const made = element("button", "", text);
      made.setAttribute("aria-label", `${text} ${column.name}`);
      made.addEventListener("click", action);
      return made;
    };
    const removal = column.isPinned ? [button("Remove", () => this.remove(column))] : [];
    return element(
      "td",
      "",
      button("Show", () => this.goTo(column.assessment.recipe)),
      ...removal,
    );
  }
}

function heading(text, scope) {
  return Object.assign(element("th", "", text), { scope });
}

function comparisonRows(data, assessments) {
  const rows = [];
  const recipes = assessments.map(({ recipe }) => recipe);
  const add = (title, cells, className = "") => rows.push({ title, cells, className });
  const shownAmounts = recipes.map((recipe) => amounts(data, recipe));
  for (const [index, { title, isOptional }] of data.components.entries()) {
    if (isOptional && recipes.every(({ blend }) => !blend[index])) continue;
    add(
      title,
      shownAmounts.map((texts) => texts[index]),
    );
  }
  for (const [index, { title }] of data.settings.entries()) {
    add(
      title,
      recipes.map((recipe) => settingText(data, recipe, index)),
    );
  }
  for (const [index, { title, sd, most }] of data.spreads.entries()) {
    if (recipes.every(({ spreads }) => spreads[index] === sd)) continue;
    add(
      title,
      recipes.map(({ spreads }) => valueText(spreads[index], [0, most])),
    );
  }
  for (const [index, { label, unit, isDoubted, specification }] of data.responses.entries()) {
    const texts = assessments.map(({ predictions }) => predictionTexts(predictions[index]));
    const cells = (statistic) => texts.map((each) => each[statistic]);
    add(withUnit(`${label} mean`, unit), cells("mean"), "first-result");
    add(`${label} SD`, cells("sd"));
    if (isDoubted) add(`${label} SE of mean`, cells("se"));
    if (specification) add(`${label} in specification`, cells("inSpec"));
  }
  for (const [index, { label, unit }] of data.properties.entries()) {
    add(
      withUnit(`${label} in the blend`, unit),
      assessments.map(({ properties }) => number(properties[index], 3)),
    );
  }
  if (data.hasCost)
    add(
      "cost per unit of blend",
      assessments.map(({ cost }) => number(cost, 3)),
    );
  const sentences = (assessment) => cautions(data, assessment).map(({ lead, text }) => `${lead} ${text}`);
  add(
    "cautions",
    assessments.map((each) => sentences(each).join(" ") || "none"),
    "sentences",
  );
  return rows;
}
