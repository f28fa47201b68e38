// Checking the recipe against new runs.
import { $, el, fill } from "../dom.js";
import { drawers, go, outcomes, run } from "../flow.js";
import { addressOf, dataVersion, project } from "../project.js";
import { asRequest, drawSheet } from "../sheet.js";
import { download, list, notes, summary } from "../summary.js";
import { newConfirmation } from "./goal.js";
import { addRuns } from "./more.js";

// For each verdict: its colour, as the report's evidence has them, and the step to take with its label.
const VERDICTS = {
  confirmed: ["strong", "recipe", "Back to the recipe and its report"],
  not_confirmed: ["none", "more", "Plan more runs"],
  too_few_runs: ["weak"],
};

drawers.confirm = () => {
  const { confirm } = project.state;
  const present = newConfirmation();
  $("#confirm-stale").hidden = !present || present.offered === confirm.offered;
  $("#confirm-specification").hidden = !project.state.recipe.misses_specification;
  const { optional_columns } = project.state.recipe;
  const optional = "These columns can stay empty. With them, the runs can also join the experiment.";
  fill(
    $("#confirm-optional"),
    optional_columns.length > 0 && [el("p", {}, optional), list(optional_columns)],
  );
  fill($("#confirm-download"), download(confirm.sheet.output, "run-sheet.xlsx", "Download the blank sheet"));
  function onChange() {
    confirm.check = null;
    drawVerdict();
  }
  drawSheet($("#confirm .sheet"), confirm.sheet, { canGrow: true, onChange });
  drawVerdict();
};

function drawVerdict() {
  const { confirm, data } = project.state;
  const { check } = confirm;
  $("#confirm .actions").hidden = Boolean(check);
  if (!check) return fill($("#confirm-verdict"));
  const [tone, step, label] = VERDICTS[check.verdict];
  const [heading, ...rest] = summary(check.summary);
  const isOpen = step && (step !== "more" || data);
  const next = isOpen && el("a", { className: "button primary", href: addressOf(step) }, label);
  const add = el("button", { hidden: !data }, "Add these runs, and solve again");
  add.onclick = (click) => addRuns("confirm", click);
  const verdict = el("div", { className: `trust ${tone}` }, heading);
  fill($("#confirm-verdict"), verdict, rest, notes(check.notes), el("p", { className: "line" }, next, add));
}

function check() {
  const request = asRequest(project.state.confirm.sheet);
  return run("confirm", request, { sheet: JSON.stringify(request) });
}
$("#confirm-next").onclick = check;

$("#confirm-renew").onclick = () => {
  if (!window.confirm("That replaces this sheet, and the results in it. Go on?")) return;
  project.state.confirm = newConfirmation();
  go("confirm");
};

outcomes.confirm = {
  step: "confirm",
  after(result, memo) {
    const { confirm } = project.state;
    // A cell may have been changed while the check ran.
    confirm.check = memo.sheet === JSON.stringify(asRequest(confirm.sheet)) ? result : null;
    confirm.checkedData = dataVersion();
    go("confirm");
    $("#confirm-verdict").focus();
  },
};
