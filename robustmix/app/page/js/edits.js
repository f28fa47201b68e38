// A field's text is what was typed, or else what the base study has. forms.py describes the layout.
import { settings } from "./dom.js";
import { project, save } from "./project.js";

const ONLY_ROW = "=";

const baseRow = (section, row) => project.state.form[section]?.find((each) => each.id === row);

export const baseTextOf = (section, row, key) => baseRow(section, row)?.values[key] ?? "";

export function textOf(section, row, key) {
  return project.state.edits[section]?.[row]?.[key] ?? baseTextOf(section, row, key);
}

/** All that the recipe depends on, as one text. An edit that was undone leaves no trace in it. */
export function question() {
  const { base, edits, planned, data, uploads } = project.state;
  const { design, augment, ...ofTheStudy } = edits;
  const changes = Object.entries(ofTheStudy).flatMap(([section, rows]) =>
    Object.entries(rows).flatMap(([row, texts]) =>
      Object.entries(texts).map((pair) => [section, row, ...pair]),
    ),
  );
  const differs = ([section, row, key, text]) => text !== baseTextOf(section, row, key);
  return JSON.stringify([base, changes.filter(differs), planned, data, uploads]);
}

export function setText(section, row, key, text) {
  const { edits } = project.state;
  edits[section] ??= {};
  edits[section][row] ??= {};
  edits[section][row][key] = text;
  save();
}

/** The ids of a section's rows. */
export function rowsOf(section) {
  if (settings.sections[section].shape === "single") return [ONLY_ROW];
  const edits = project.state.edits[section] ?? {};
  const ofTheBase = (project.state.form[section] ?? []).map((row) => row.id);
  const added = Object.keys(edits).filter((row) => row.startsWith("+"));
  return [...ofTheBase, ...added].filter((row) => !edits[row]?.removed);
}

export const nameOf = (section, row) => textOf(section, row, "name").trim();

/** The id and the name of each row of these sections that has a name. */
export function namedRows(sections) {
  const rows = sections.flatMap((section) => rowsOf(section).map((row) => [row, nameOf(section, row)]));
  return rows.filter(([, name]) => name);
}

/** Its id is new to every section, since a field may be about the rows of several. */
export function addRow(section) {
  const { state } = project;
  state.addedRows = (state.addedRows ?? 0) + 1;
  const row = `+${state.addedRows}`;
  state.edits[section] ??= {};
  state.edits[section][row] = {};
  save();
  return row;
}

export const removeRow = (section, row) => setText(section, row, "removed", "true");

/** Whether any of these fields holds anything, in any row. */
export function holdsAnything(section, keys, rows = rowsOf(section)) {
  return rows.some((row) => keys.some((key) => textOf(section, row, key)));
}
