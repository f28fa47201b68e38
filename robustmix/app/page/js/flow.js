// The steps, and what each task's result does to the project.
import { $, el, fill } from "./dom.js";
import { attempt, showFaults } from "./faults.js";
import { start, watch } from "./jobs.js";
import { hasPlace } from "./panels.js";
import { addressOf, project, save } from "./project.js";

export const NAMES = {
  table: "Table",
  plan: "Plan",
  runs: "Runs",
  goal: "Goal",
  recipe: "Recipe",
  confirm: "Confirm",
  more: "More runs",
};

/** For each step, the function that draws it. */
export const drawers = {};
/** For each task, the `step` that shows its faults, and what to `take` from any result and do `after` a good one. */
export const outcomes = {};

/** Each step of this project, and whether it can be reached yet. */
export function steps() {
  const { origin, plan, data, isRead, isGoalOpen, recipe, confirm } = project.state;
  const first = origin === "plan" ? { plan: true, runs: Boolean(plan) } : { table: true };
  return {
    ...first,
    goal: Boolean(isRead || isGoalOpen),
    recipe: Boolean(recipe),
    confirm: Boolean(confirm),
    more: Boolean(recipe && data),
  };
}

/** Show a step, or the first if that cannot be reached. */
export function show(wanted, { isNew = true } = {}) {
  const reachable = steps();
  const step = reachable[wanted] ? wanted : Object.keys(reachable)[0];
  project.state.step = step;
  project.state.isGoalOpen ||= step === "goal";
  const links = Object.entries(reachable).map(([each, isOpen]) => {
    const link = el("a", isOpen ? { href: addressOf(each) } : {}, NAMES[each]);
    if (each === step) link.setAttribute("aria-current", "step");
    return link;
  });
  fill($("#steps"), links);
  document.title = `${NAMES[step]} · ${project.state.title} · robustmix`;
  showOnly(step, isNew);
  drawers[step]();
  const faults = project.state.faults[step] ?? [];
  showFaults(faults, { focus: faults.length > 0 });
}

export function showOnly(id, isNew = true) {
  for (const screen of document.querySelectorAll("main > section")) screen.hidden = screen.id !== id;
  if (!isNew) return;
  $(`#${id} h1`).focus({ preventScroll: true });
  window.scrollTo(0, 0);
}

export function go(step) {
  const isNew = location.hash !== addressOf(step);
  if (isNew) history.pushState(null, "", addressOf(step));
  show(step, { isNew });
  save();
}

export const run = (task, extra, memo) => attempt(async () => conclude(await start(task, extra, memo)));
export const resume = () => attempt(async () => conclude(await watch()));

function conclude(job) {
  if (!job) return;
  const { state } = project;
  const { task, result, memo } = job;
  if (!result) return go(state.step); // cancelled
  const { step = memo.step, take, after } = outcomes[task];
  state.faults = {};
  take?.(result, memo);
  if (!result.faults.length) return after(result, memo);
  // A fault is shown where its field is, which may be another step.
  const [{ place }] = result.faults;
  const candidates = [state.step, step, ...Object.keys(steps())];
  const where = (place && candidates.find((each) => hasPlace(each, place))) || step;
  state.isGoalOpen ||= where === "goal";
  state.faults[where] = result.faults;
  go(where);
}
