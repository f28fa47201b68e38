// The first page: begin with a file, the example or a plan, or go on with earlier work.
import { $, el, fill } from "../dom.js";
import { takeFiles } from "../drop.js";
import { addRow } from "../edits.js";
import { attempt } from "../faults.js";
import { go, NAMES, outcomes, run } from "../flow.js";
import { addStudyFile, create, project } from "../project.js";
import { ask, ServerError } from "../server.js";

export const isStudy = (name) => /\.(toml|zip|json)$/i.test(name);

export async function drawStart() {
  const earlier = await ask("GET", "projects");
  $("#recent").hidden = !earlier.length;
  fill($("#recent ul"), earlier.map(entry));
}

function entry({ id, title, step, changed }) {
  const when = new Date(1000 * changed).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const remove = el("button", { className: "quiet", "aria-label": `Delete ${title}` }, "Delete");
  remove.onclick = () =>
    attempt(async () => {
      if (!window.confirm(`Delete “${title}”, with all that you typed there? Your own files stay.`)) return;
      await ask("DELETE", `projects/${id}`);
      await drawStart();
    });
  return el(
    "li",
    {},
    el("a", { href: `#${id}` }, title),
    el("span", { className: "small" }, step ? `${NAMES[step]} · ${when}` : when),
    remove,
  );
}

/** Begin with the files that the project has been given. */
export function takeUp(names) {
  const { state } = project;
  const study = names.find(isStudy);
  delete state.dropped;
  // A study that names no file of runs takes the spreadsheet that came with it.
  state.data = names.find((name) => !isStudy(name)) ?? null;
  if (study) state.origin = "study";
  go("table");
  return study ? run("open", { file: study }) : run("read");
}

outcomes.open = {
  step: "table",
  after({ base, form, data, files, needs_runs, notes }) {
    const { state } = project;
    Object.assign(state, { base, opened: base, form, files, data: data ?? state.data, studyNotes: notes });
    if (state.data) return run("read");
    state.origin = needs_runs ? "plan" : "study";
    state.isRead = !needs_runs;
    go(needs_runs ? "plan" : "goal");
  },
};

takeFiles($("#start-drop"), async (files) => {
  const names = files.map((file) => file.name);
  const studies = names.filter(isStudy);
  if (studies.length > 1 || (!studies.length && names.length > 1)) {
    throw new ServerError("Give one spreadsheet, or one study with the files that it reads.");
  }
  await create({ title: names.find((name) => !isStudy(name)) ?? names[0] });
  try {
    for (const file of files) await addStudyFile(file);
  } catch (error) {
    await ask("DELETE", `projects/${project.id}`);
    throw error;
  }
  await takeUp(names);
});

$("#start-example").onclick = () =>
  attempt(async () => {
    await create({ title: "The bread example" });
    await takeUp(await ask("POST", `projects/${project.id}/example`));
  });

$("#start-plan").onclick = () =>
  attempt(async () => {
    const edits = { mixture: { "=": { total: "100", unit: "%" } } };
    await create({ title: "A new experiment", origin: "plan", edits });
    for (const section of ["components", "components", "components", "response"]) addRow(section);
    go("plan");
  });
