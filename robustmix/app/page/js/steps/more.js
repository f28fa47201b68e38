// The next runs to make, and joining their results to the experiment.
import { $ } from "../dom.js";
import { drawers, go, outcomes, run } from "../flow.js";
import { drawPanels } from "../panels.js";
import { project } from "../project.js";
import { asRequest, drawSheet, hasResults, runsWithoutResults } from "../sheet.js";
import { drawDesign } from "../summary.js";
import { solve } from "./goal.js";

drawers.more = () => {
  const { more } = project.state;
  drawPanels("more");
  $("#more-runs").hidden = !more;
  $("#more-propose").classList.toggle("primary", !more);
  if (!more) return;
  drawDesign($("#more .design"), more);
  drawSheet($("#more .sheet"), more.sheet);
};

$("#more-propose").onclick = () => {
  const isUsed = hasResults(project.state.more?.sheet);
  if (isUsed && !window.confirm("New runs replace this sheet, and the results in it. Go on?")) return;
  run("propose");
};

outcomes.propose = {
  step: "more",
  after(design) {
    project.state.more = design;
    go("more");
  },
};

$("#more-next").onclick = (click) => addRuns("more", click);

/** Join a step's runs to the experiment. To ask again with the sheet unchanged is to overrule any doubts. */
export function addRuns(step, { detail: clicks }) {
  if (clicks > 1) return; // a double click would overrule doubts that nobody has read
  const { sheet, doubted } = project.state[step];
  const rows = JSON.stringify(sheet.rows);
  return run("add", { ...asRequest(sheet), is_sure: doubted === rows }, { step, rows });
}

outcomes.add = {
  take({ are_doubts }, { step, rows }) {
    project.state[step].doubted = are_doubts ? rows : null;
  },
  // The edits are now in the base, and the runs in one file: from here on it is like a study that was opened.
  after({ base, form, data, tried, ...reading }, { step }) {
    const { state } = project;
    const { report } = state.edits;
    const edits = report ? { report } : {};
    Object.assign(state, {
      origin: "study",
      base,
      opened: base,
      form,
      edits,
      planned: "",
      roles: [],
      data,
      tried,
      reading,
    });
    Object.assign(state, { isRead: true, plan: null, resultNotes: null, hasAddedRuns: true });
    // Runs must not be added twice. Those that were proposed, and are still to be made, stay on their sheet.
    const toMake = step === "more" ? runsWithoutResults(state.more.sheet) : [];
    if (toMake.length)
      Object.assign(state.more, { title: "Still to be made", summary: [] }).sheet.rows = toMake;
    else state[step] = null;
    go("recipe");
    return solve();
  },
};
