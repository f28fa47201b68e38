// The table as it was read, and each column's role.
import { $, el, fill, say, settings } from "../dom.js";
import { takeFiles } from "../drop.js";
import { field } from "../field.js";
import { drawers, go, outcomes, run } from "../flow.js";
import { refresh } from "../panels.js";
import { addStudyFile, fileAddress, project } from "../project.js";
import { ServerError } from "../server.js";
import { notes } from "../summary.js";
import { ROLES, tableView } from "../table-view.js";
import { isStudy } from "./start.js";

const ALWAYS_EXPLAINED = ["component", "response", "noise", "process"];
// Options under which the table has other columns, so that the roles must be found afresh.
const MOVES_THE_TABLE = ["sheet", "header_row", "transposed", "delimiter", "encoding"];

let drawn = ""; // the table and the roles on show

drawers.table = () => {
  const { reading = {}, studyNotes = [], faults, origin, base, data, roles } = project.state;
  const { table, missing } = reading;
  const isUnopened = origin === "study" && !base;
  const hasFaults = faults.table?.length > 0;
  $("#table-intro").hidden = !table || Boolean(table.faulty);
  $("#table-faulty").hidden = !table?.faulty;
  $("#table-missing").hidden = !missing;
  $("#table-missing b").textContent = missing;
  drawTable(table);
  $("#table-added").hidden = !project.state.hasAddedRuns;
  $("#table-added a").href = fileAddress(data);
  $("#table-reset").hidden = !roles.length;
  say($("#table-read"), reading.read);
  fill($("#table-notes"), notes([...studyNotes, ...(reading.notes ?? [])]));
  drawOptions(reading.sheets ?? []);
  $("#table-options").hidden = Boolean(missing) || isUnopened || !data;
  $("#table-options").open ||= hasFaults && !faults.table[0].cell?.[2];
  $("#table-drop").hidden = isUnopened;
  $("#table-drop p").textContent = table
    ? "Corrected your spreadsheet, or added runs? Drop it here. What you typed is kept."
    : "Drop the spreadsheet of runs here.";
  $("#table-again").hidden = !isUnopened || !hasFaults;
  $("#table-next").disabled = hasFaults || Boolean(missing) || isUnopened;
};

function drawTable(table) {
  const roles = table && shownRoles(table);
  // It is left alone if nothing has changed, since the user may have the next menu open.
  const toDraw = JSON.stringify([project.id, table && { ...table, roles }]);
  if (toDraw === drawn) return;
  drawn = toDraw;
  const menus = () => [...document.querySelectorAll("#table-view select")];
  const focused = menus().indexOf(document.activeElement);
  const scrolled = $("#table-view .data")?.scrollLeft ?? 0;
  fill($("#table-view"), table && tableView(table, roles, setRole));
  fill($("#table-roles"), roles?.some(Boolean) && legend(table, roles));
  $("#table-view .data")?.scrollTo(scrolled, 0);
  menus()[focused]?.focus({ preventScroll: true });
}

/** The user's own, or else those that were found. */
function shownRoles(table) {
  const chosen = new Map(project.state.roles);
  return table.columns.map((name, column) => chosen.get(name) ?? table.roles?.[column] ?? "");
}

const stated = (table, roles) =>
  table.columns.map((name, column) => [name, roles[column]]).filter(([name, role]) => name && role);

// Every role that is on show is then stated, so that one correction does not change the other guesses.
function setRole(column, role) {
  const { table } = project.state.reading;
  project.state.roles = stated(table, shownRoles(table).with(column, role));
  drawTable(table);
  read();
}

/** `next` is the step to go on to, if the table is then in order. */
function read(next = "table") {
  project.state.isRead = false;
  return run("read", { base: project.state.opened }, { next });
}

/** Each role with its columns, since a wide table does not show them all at once. */
function legend(table, roles) {
  return Object.entries(ROLES).map(([role, [name, meaning]]) => {
    const columns = table.columns.filter((header, column) => header && roles[column] === role);
    if (!columns.length && !ALWAYS_EXPLAINED.includes(role)) return null;
    const about = el("dd", { className: "small" }, meaning);
    const which = el("dd", {}, columns.join(", ") || "None");
    return el("div", { className: `role-${role}` }, el("dt", {}, name), about, which);
  });
}

function drawOptions(sheets) {
  const container = $("#table-options .fields");
  if (container.contains(document.activeElement)) return; // the user may be typing the next option
  const { sheet } = settings.sections.table.fields;
  sheet.choices = [sheet.choices[0], ...sheets.map((title) => [title, title])];
  const boxes = settings.screens.table.flatMap(({ section, keys }) =>
    keys.map((key) => {
      const box = field(section, "=", key, () => {});
      box.onchange = () => {
        if (MOVES_THE_TABLE.includes(key)) project.state.roles = [];
        read();
      };
      return box;
    }),
  );
  refresh(fill(container, boxes));
}

outcomes.read = {
  step: "table",
  take({ base, form, tried, ...reading }) {
    const { state } = project;
    // Where a fault leaves no table, the last one stays, or a wrong role could not be put right.
    const table = reading.table ?? (state.roles.length ? state.reading?.table : undefined);
    state.reading = { ...reading, table };
    state.isRead = !reading.faults.length && !reading.missing;
    if (base && state.isRead) Object.assign(state, { base, form });
    if (tried) state.tried = tried;
    // The menus must show what is used, and not what was asked for.
    if (state.isRead && state.roles.length) state.roles = stated(table, table.roles);
  },
  after: (_, { next = "table" }) => go(next),
};

takeFiles($("#table-drop"), async ([file]) => {
  if (isStudy(file.name))
    throw new ServerError("That is a study. Open it from the first page, under “robustmix”.");
  const warning = "The runs that you added here will be left out, unless this file has them too. Go on?";
  if (project.state.hasAddedRuns && !window.confirm(warning)) return;
  await addStudyFile(file);
  Object.assign(project.state, { data: file.name, hasAddedRuns: false });
  await read();
});

$("#table-plan").onclick = () => {
  Object.assign(project.state, { origin: "plan", data: null });
  go("plan");
};
$("#table-reset").onclick = () => {
  project.state.roles = [];
  read();
};
$("#table-next").onclick = () => (project.state.isRead ? go("goal") : read("goal"));
