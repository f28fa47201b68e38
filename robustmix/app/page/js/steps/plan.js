// Planning an experiment from nothing, and taking in its results.
import { $, settings } from "../dom.js";
import { takeFiles } from "../drop.js";
import { namedRows, rowsOf, textOf } from "../edits.js";
import { drawers, go, outcomes, run } from "../flow.js";
import { drawPanels } from "../panels.js";
import { addStudyFile, project } from "../project.js";
import { asRequest, drawSheet, hasResults } from "../sheet.js";
import { download, drawDesign } from "../summary.js";

/** All that the plan's form holds. */
function planAsTyped() {
  const texts = settings.screens.plan.map(({ section, keys, more }) =>
    rowsOf(section).map((row) => [...keys, ...more].map((key) => textOf(section, row, key))),
  );
  return JSON.stringify([texts, project.state.edits.design]);
}

drawers.plan = () => drawPanels("plan");

$("#plan-next").onclick = () => {
  const { plan } = project.state;
  if (plan?.typed === planAsTyped()) return go("runs");
  const isUsed = hasResults(plan?.sheet) || plan?.sheet.file;
  if (isUsed && !window.confirm("A new plan replaces the run sheet, and the results in it. Go on?")) return;
  run("plan", { planned: "" }, { typed: planAsTyped() });
};

outcomes.plan = {
  step: "plan",
  after({ planned, ...design }, { typed }) {
    const title = `Plan: ${namedRows(["components"])
      .map(([, name]) => name)
      .join(", ")}`;
    Object.assign(project.state, { title, planned, plan: { ...design, typed }, data: null, isRead: false });
    go("runs");
  },
};

drawers.runs = () => {
  const { state } = project;
  const { plan } = state;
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
