// The table as it was read, and each column's role.
import { $, el, fill, say, settings } from "../dom.js";
import { takeFiles } from "../drop.js";
import { field } from "../field.js";
import { drawers, go, outcomes, run } from "../flow.js";
import { refresh } from "../panels.js";
import { addStudyFile, project } from "../project.js";
import { ServerError } from "../server.js";
import { notes } from "../summary.js";
import { ROLES, tableView } from "../table-view.js";
import { isStudy } from "./start.js";

const ALWAYS_EXPLAINED = ["component", "response", "noise", "process"];
// Options under which the table has other columns, so that the roles must be found afresh.
const MOVES_THE_TABLE = ["sheet", "header_row", "transposed", "delimiter", "encoding"];

drawers.table = () => {
  const { reading = {}, studyNotes = [], isRead, faults, origin, base } = project.state;
  const { table, missing } = reading;
  const focused = document.activeElement;
  const scrolled = $("#table-view .data")?.scrollLeft ?? 0;
  const roles = table && shownRoles(table);
  $("#table-intro").hidden = !table;
  $("#table-missing").hidden = !missing;
  $("#table-missing p").textContent =
    `The study reads its runs from ${missing}. The app opens only the files that you give it, so drop that here.`;
  $("#table-drop p").textContent = missing
    ? `Drop ${missing} here.`
    : "Corrected your spreadsheet, or added runs? Drop it here. What you typed is kept.";
  say($("#table-read"), reading.read);
  fill($("#table-view"), table && tableView(table, roles, (column, role) => setRole(table, column, role)));
  fill($("#table-roles"), table && legend(roles));
  fill($("#table-notes"), notes([...studyNotes, ...(reading.notes ?? [])]));
  drawOptions(reading.sheets ?? []);
  const isUnopened = origin === "study" && !base;
  $("#table-options").hidden = Boolean(missing) || isUnopened;
  $("#table-options").open ||= faults.table?.some((fault) => !fault.cell) ?? false;
  $("#table-drop").hidden = isUnopened;
  $("#table-next").disabled = !isRead;
  // The table is drawn anew after each change of a role, and the user must not lose the place.
  $("#table-view .data")?.scrollTo(scrolled, 0);
  const label = focused.getAttribute("aria-label");
  const menus = [...document.querySelectorAll("#table-view select")];
  menus.find((menu) => menu.getAttribute("aria-label") === label)?.focus({ preventScroll: true });
};

/** The user's own, or else those that were found. */
function shownRoles(table) {
  const chosen = new Map(project.state.roles);
  return table.columns.map((name, column) => chosen.get(name) ?? table.roles?.[column] ?? "");
}

// Every role that is on show is then stated, so that one correction does not change the other guesses.
function setRole(table, column, role) {
  const roles = shownRoles(table).with(column, role);
  project.state.roles = table.columns
    .map((name, index) => [name, roles[index]])
    .filter(([name, each]) => name && each);
  read();
}

function read() {
  project.state.isRead = false;
  $("#table-next").disabled = true;
  return run("read");
}

function legend(roles) {
  const explained = Object.entries(ROLES).filter(
    ([role, [, meaning]]) => meaning && (ALWAYS_EXPLAINED.includes(role) || roles.includes(role)),
  );
  return explained.map(([role, [name, meaning]]) =>
    el("div", {}, el("dt", { className: role }, name), el("dd", {}, meaning)),
  );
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
  },
  after: () => go("table"),
};

takeFiles($("#table-drop"), async ([file]) => {
  if (isStudy(file.name))
    throw new ServerError("That is a study. Open it from the first page, under “robustmix”.");
  await addStudyFile(file);
  project.state.data = file.name;
  await read();
});

$("#table-plan").onclick = () => {
  Object.assign(project.state, { origin: "plan", data: null });
  go("plan");
};
$("#table-next").onclick = () => go("goal");
