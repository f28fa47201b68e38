// Long work: start it, show its progress, and pick it up again after a reload.
import { $ } from "./dom.js";
import { project, save } from "./project.js";
import { ask } from "./server.js";

const bar = $("#busy");
let watched = null; // the id of the job whose progress is on show

/**
 * Start a task, in place of any other. `memo` is kept until its result comes, for whoever takes that up.
 * Resolves as `watch` does.
 */
export async function start(task, extra = {}, memo = {}) {
  const { id, state } = project;
  const { base, edits, planned, data, roles } = state;
  const outputs = [state.recipe, state.plan?.sheet, state.confirm?.sheet, state.more?.sheet];
  const work = {
    base,
    edits,
    planned,
    data,
    roles,
    is_opened: state.origin === "study",
    solved: state.recipe?.output ?? "",
    in_use: outputs.map((each) => each?.output).filter(Boolean),
    ...extra,
  };
  watched = null;
  const job = await ask("POST", `projects/${id}/job/${task}`, JSON.stringify(work));
  if (project.state !== state) return null;
  state.job = { id: job.id, task, memo };
  save();
  return watch();
}

/** Resolves with the project's job and its result, or with null if it was cancelled or is no longer watched. */
export async function watch() {
  const { id, state } = project;
  const { job } = state;
  const began = Date.now();
  watched = job.id;
  $("button", bar).onclick = ({ detail: clicks }) => {
    // It appears where the button that began the work was, so a double click would land on it.
    if (clicks < 2) ask("DELETE", `projects/${id}/job`).catch(() => {}); // the poll will tell
  };
  show({ stage: "Starting" }, 0);
  try {
    for (;;) {
      const latest = await ask("GET", `projects/${id}/job`);
      if (watched !== job.id || project.state !== state) return null;
      // It is gone if the app was restarted, or another tab began other work.
      const isOver = latest?.id !== job.id || latest.cancelled;
      if (isOver || latest.result) {
        delete state.job;
        return { ...job, result: isOver ? null : latest.result };
      }
      show(latest.progress, (Date.now() - began) / 1000);
    }
  } finally {
    if (watched === job.id || watched === null) stopWatching();
  }
}

export function stopWatching() {
  watched = null;
  bar.hidden = true;
  document.body.classList.remove("busy");
}

function show({ stage, done, total }, seconds) {
  bar.hidden = false;
  document.body.classList.add("busy");
  // In steps of five seconds, so that a screen reader is not kept talking.
  const waited = seconds >= 5 ? ` (${5 * Math.floor(seconds / 5)} s)` : "";
  const text = `${stage}…${waited}`;
  if ($("p", bar).textContent !== text) $("p", bar).textContent = text;
  const progress = $("progress", bar);
  if (total) progress.value = done / total;
  else progress.removeAttribute("value");
}
