// The address says which project and step are on show, so that Back and a reload work.
import { $, fill } from "./dom.js";
import { attempt, showFaults } from "./faults.js";
import { resume, show, showOnly } from "./flow.js";
import { stopWatching } from "./jobs.js";
import { load, project } from "./project.js";
import { ServerError } from "./server.js";
import { drawStart, takeUp } from "./steps/start.js";
import "./steps/table.js";
import "./steps/plan.js";
import "./steps/goal.js";
import "./steps/confirm.js";
import "./steps/more.js";
import "./new-runs.js";

async function route() {
  const [id, step] = location.hash.slice(1).split("/");
  if (!id) return showStart();
  if (id === project.id) return show(step ?? project.state.step);
  stopWatching();
  try {
    await load(id);
  } catch (error) {
    if (!(error instanceof ServerError)) throw error;
    await showStart();
    return showFaults([{ text: error.message }]);
  }
  show(step ?? project.state.step);
  if (project.state.job) resume();
  else if (project.state.dropped) takeUp(project.state.dropped);
}

async function showStart() {
  stopWatching();
  Object.assign(project, { id: null, state: null });
  fill($("#steps"));
  document.title = "robustmix";
  showOnly("start");
  showFaults();
  await attempt(drawStart);
}

// Enter in a form does what its screen's main button does.
document.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches(".panels input[type=text]")) return;
  $("#recipe-again, #more-propose, .actions .primary", event.target.closest("section")).click();
});
// Once a field is edited, its screen's faults may no longer hold, and must not come back with a reload. The
// table is read again at each change, which settles its own.
document.addEventListener(
  "input",
  () => {
    const { state } = project;
    if (state && state.step !== "table") delete state.faults[state.step];
  },
  { capture: true },
);
window.addEventListener("hashchange", route);
route();
