// The goal and the rules, and the recipe that meets them.
import { $, el, fill } from "../dom.js";
import { question } from "../edits.js";
import { showFaults } from "../faults.js";
import { drawers, go, outcomes, run } from "../flow.js";
import { drawPanels } from "../panels.js";
import { addressOf, dataVersion, outputAddress, project } from "../project.js";
import { hasResults } from "../sheet.js";
import { download, list, notes } from "../summary.js";
import { whatNext } from "../what-next.js";

const FILES = [
  ["report.html", "Report", "to email. It works offline"],
  ["report.xlsx", "Workbook", "its tables, for Excel"],
  ["study.zip", "Study with its data", "to open again"],
  ["study.toml", "Study alone", "for the command line"],
  ["model.json", "Model", "for your statistician"],
];

export function solve() {
  const { state } = project;
  if (state.isRead) return run("solve", {}, { question: question() });
  go(state.origin === "plan" ? "runs" : "table");
  if (state.faults[state.step]?.length) return;
  showFaults([{ text: "The runs need to be checked first. When they are as you want them, press Next." }]);
}

const isStale = () => project.state.recipe.question !== question();

drawers.goal = () => {
  const { recipe, resultNotes } = project.state;
  const conflict = recipe?.conflict ?? [];
  $("#goal-conflict").hidden = !conflict.length;
  fill($("#goal-conflict"), el("h3", {}, "Last time, no blend met all of these. Ease one."), list(conflict));
  fill($("#goal-notes"), notes(resultNotes, "About the results"));
  drawPanels("goal");
};

$("#goal-next").onclick = solve;
$("#recipe-again").onclick = solve;

outcomes.solve = {
  step: "goal",
  after({ confirmation, ...recipe }, memo) {
    const { state } = project;
    state.recipe = { ...recipe, confirmation, question: memo.question };
    // Results that were typed for an earlier recipe are kept. So is a failure, while the runs are the same:
    // another target does not mend the model.
    const sheet = state.confirm?.sheet;
    const { check, checkedData } = state.confirm ?? {};
    const stillFails = check?.verdict === "not_confirmed" && checkedData === dataVersion();
    const kept = hasResults(sheet) ? { ...state.confirm, check: stillFails ? check : null } : null;
    state.confirm = kept ?? newConfirmation();
    go("recipe");
  },
};

/** A blank sheet of the present recipe, if there is one. `offered` tells it from one of another. */
export function newConfirmation() {
  const { confirmation } = project.state.recipe;
  return (
    confirmation && { sheet: structuredClone(confirmation), offered: JSON.stringify(confirmation.rows[0]) }
  );
}

drawers.recipe = () => {
  const { recipe } = project.state;
  const [step, label, advice, isAlert = false] = whatNext(project.state);
  $("#recipe-what-next").classList.toggle("alert", isAlert);
  $("#recipe-advice").textContent = advice;
  const href = step ? addressOf(step) : outputAddress(recipe.output, "report.html");
  Object.assign($("#recipe-next"), { href, textContent: label });
  $("#recipe-goal").href = addressOf("goal");
  const files = FILES.map(([name, label, use]) =>
    el("li", {}, download(recipe.output, name, label), el("span", { className: "small" }, ` · ${use}`)),
  );
  fill($("#recipe-files"), files);
  drawPanels("recipe", showWhetherStale);
  showWhetherStale();
  const frame = $("#recipe-report");
  const address = `${outputAddress(recipe.output, "report.html")}?view`;
  if (frame.getAttribute("src") !== address) {
    // A new frame, since a new address in the old one would be a step for the Back button.
    const fresh = frame.cloneNode();
    fresh.src = address;
    frame.replaceWith(fresh);
  }
};

// Where the cards are stacked, they start folded, or the recipe would be far down the page.
const isWide = matchMedia("(min-width: 901px)");
isWide.onchange = () => {
  for (const card of document.querySelectorAll(".toolbar details")) card.open = isWide.matches;
};
isWide.onchange();

function showWhetherStale() {
  $("#recipe-stale").hidden = !isStale();
  $("#recipe-report").classList.toggle("stale", isStale());
}
