// Planning an experiment from nothing, and taking in its results.
import { $, settings } from "../dom.js";
import { takeFiles } from "../drop.js";
import { namedRows, rowsOf, textOf } from "../edits.js";
import { drawers, go, outcomes, run } from "../flow.js";
import { drawPanels } from "../panels.js";
import { addStudyFile, project } from "../project.js";
import { asRequest, drawSheet, hasResults } from "../sheet.js";
import { download, drawDesign } from "../summary.js";

const REPLACES =
  "A new plan replaces the run sheet, and the results in it. To keep them, cancel, go on to the recipe, and" +
  " add runs under “More runs”. Replace the sheet?";

const isUsed = (sheet) => hasResults(sheet) || Boolean(sheet?.file);

/** All in the plan's form that the runs depend on. They do not depend on what is measured. */
function planAsTyped() {
  const panels = settings.screens.plan.filter(({ section }) => section !== "response");
  const texts = panels.map(({ section, keys, more }) =>
    rowsOf(section).map((row) => [...keys, ...more].map((key) => textOf(section, row, key))),
  );
  return JSON.stringify([texts, project.state.edits.design]);
}

drawers.plan = () => drawPanels("plan");

$("#plan-next").onclick = () => {
  const { plan } = project.state;
  const memo = { typed: planAsTyped(), measured: namedRows(["response"]) };
  if (isUsed(plan?.sheet)) {
    if (plan.typed === memo.typed) return go("runs");
    if (!window.confirm(REPLACES)) return;
  }
  run("plan", { planned: "" }, memo);
};

outcomes.plan = {
  step: "plan",
  after({ planned, ...design }, memo) {
    const title = `Plan: ${namedRows(["components"])
      .map(([, name]) => name)
      .join(", ")}`;
    Object.assign(project.state, { title, planned, plan: { ...design, ...memo }, data: null, isRead: false });
    go("runs");
  },
};

/** Give the sheet a column for each result that has been added or renamed since it was planned. */
function followTheResults({ sheet, measured }) {
  for (const [row, name] of namedRows(["response"])) {
    const position = measured.findIndex(([each]) => each === row);
    if (position < 0) {
      sheet.results.push(sheet.columns.push(name) - 1);
      for (const cells of sheet.rows) cells.push("");
      measured.push([row, name]);
    } else if (measured[position][1] !== name) {
      sheet.columns[sheet.results[position]] = name;
      measured[position][1] = name;
    } else continue;
    project.state.isRead = false;
  }
}

drawers.runs = () => {
  const { state } = project;
  const { plan } = state;
  followTheResults(plan);
  // Once there are results, the limits are those of the recipe, and may well change.
  $("#runs-stale").hidden = Boolean(state.data) || plan.typed === planAsTyped();
  const study = download(plan.sheet.output, "study.zip", "Download the study");
  drawDesign($("#runs .design"), plan, study);
  drawSheet($("#runs .sheet"), plan.sheet, {
    onChange() {
      state.isRead = false;
      state.uploads += 1; // as if it were a new file
    },
  });
};

const takeResults = () => run("results", asRequest(project.state.plan.sheet));
$("#runs-next").onclick = takeResults;

takeFiles($("#runs-drop"), async ([file]) => {
  await addStudyFile(file);
  Object.assign(project.state.plan.sheet, { file: file.name, table: null });
  await takeResults();
});

outcomes.results = {
  step: "runs",
  take({ table, faults }) {
    const { state } = project;
    if (state.plan.sheet.file) state.plan.sheet.table = table;
    state.isRead = !faults.length;
  },
  after({ data, tried, notes }) {
    Object.assign(project.state, { data, tried, resultNotes: notes });
    go("goal");
  },
};
