// The work on one experiment. It is saved at every change, so a reload or a restart loses nothing.
import { $, say } from "./dom.js";
import { ask, upload } from "./server.js";

const EMPTY = {
  format: 1, // work that was saved earlier must still open, so a change of meaning here needs a migration
  title: "",
  origin: "table", // or "study" if the user opened one, or "plan"
  base: "", // the study as TOML
  opened: "", // the study that the user opened, before any role was changed
  form: {}, // its rows, as the fields show them
  edits: {}, // what was typed over them, by section, row and field
  planned: "",
  data: null,
  files: [], // the names of those that the user has given
  uploads: 0, // a new file may have an old one's name, and this tells them apart
  roles: [],
  tried: [],
  faults: {}, // by step
};

/** Its `state` is plain JSON. */
export const project = { id: null, state: null };

// A reload may come before the server has the latest change. The tab keeps that until it has.
const unsavedKey = (id) => `unsaved-${id}`;
const unsaved = new Map();
let saving = null;

export async function create(state) {
  const { id } = await ask("POST", "projects");
  Object.assign(project, { id, state: { ...structuredClone(EMPTY), ...state } });
}

export async function load(id) {
  const kept = sessionStorage.getItem(unsavedKey(id));
  const saved = await ask("GET", `projects/${id}`);
  Object.assign(project, { id, state: { ...structuredClone(EMPTY), ...(kept ? JSON.parse(kept) : saved) } });
  if (kept) save();
}

/** Resolves once the server has every change so far. */
export function save() {
  const text = JSON.stringify(project.state);
  unsaved.set(project.id, text);
  try {
    sessionStorage.setItem(unsavedKey(project.id), text);
  } catch {
    sessionStorage.removeItem(unsavedKey(project.id)); // it is full, and an older copy must not win
  }
  saving ??= sendUnsaved();
  return saving;
}

// One request at a time, so that an older state never lands after a newer one.
async function sendUnsaved() {
  try {
    for (const [id, text] of unsaved) {
      unsaved.delete(id);
      await ask("PUT", `projects/${id}`, text);
      if (!unsaved.has(id)) sessionStorage.removeItem(unsavedKey(id));
    }
    say($("#trouble"), "");
  } catch (error) {
    say($("#trouble"), error.message);
  }
  saving = null;
}

export async function addFile(file) {
  await upload(project.id, file);
  project.state.files.push(file.name);
}

/** A file that the study reads has changed, so any recipe is out of date. */
export async function addStudyFile(file) {
  await addFile(file);
  project.state.uploads += 1;
}

export const dataVersion = () => `${project.state.uploads} ${project.state.data}`;
export const fileAddress = (name) => `projects/${project.id}/files?name=${encodeURIComponent(name)}`;
export const outputAddress = (output, name) => `projects/${project.id}/outputs/${output}/${name}`;
export const addressOf = (step) => `#${project.id}/${step}`;
