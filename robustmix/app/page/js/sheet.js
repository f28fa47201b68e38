// Runs whose results are typed or pasted in, as in a spreadsheet.
import { el, fill } from "./dom.js";
import { addRun, copiedBlock, paste } from "./paste.js";
import { save } from "./project.js";
import { notes } from "./summary.js";
import { tableView } from "./table-view.js";

// Rows are numbered as in the sheet that is downloaded, and as messages name them: the header is 1.
const FIRST_ROW = 2;
const MOVES = { Enter: 1, ArrowDown: 1, ArrowUp: -1 };
const ADVICE =
  "Type in the yellow cells, or paste a column from a spreadsheet. A run with no result is left out.";
const NO_FIT =
  "Nothing was pasted, since it does not fit from this cell on. Copy just the results, and paste them into" +
  " the first cell that they belong in.";

export const runsWithoutResults = (sheet) =>
  sheet.rows.filter((row) => !sheet.results.some((column) => row[column].trim()));

export const hasResults = (sheet) => Boolean(sheet) && runsWithoutResults(sheet).length < sheet.rows.length;

/** What a task needs of a sheet. */
export const asRequest = ({ columns, rows, file }) => ({ sheet: { columns, rows, file } });

/** With `canGrow`, runs can be added. `onChange` is called after each edit. */
export function drawSheet(container, sheet, { canGrow = false, onChange = () => {} } = {}) {
  let inputs = [];

  function changed() {
    onChange();
    save();
  }

  function redraw(row, column) {
    changed();
    draw();
    inputs[row][column].focus();
  }

  function cell(row, column) {
    const value = sheet.rows[row][column];
    const input = el("input", { type: "text", value, size: Math.max(value.length, 3), autocomplete: "off" });
    input.setAttribute("aria-label", `${sheet.columns[column]}, row ${row + FIRST_ROW}`);
    input.classList.toggle("result", sheet.results.includes(column));
    input.oninput = () => {
      sheet.rows[row][column] = input.value;
      changed();
    };
    input.onkeydown = (event) => {
      if (!MOVES[event.key]) return;
      event.preventDefault();
      inputs[row + MOVES[event.key]]?.[column].focus();
    };
    input.onpaste = (event) => {
      const block = copiedBlock(event);
      if (!block) return;
      event.preventDefault();
      if (paste(sheet, block, row, column, canGrow)) redraw(row, column);
      else window.alert(NO_FIT);
    };
    return input;
  }

  function grid() {
    inputs = sheet.rows.map((texts, row) => texts.map((_, column) => cell(row, column)));
    const rows = inputs.map((cells, row) => {
      const label = el("th", { scope: "row" }, String(row + FIRST_ROW));
      return el("tr", {}, label, ...cells.map((input) => el("td", {}, input)));
    });
    const headers = sheet.columns.map((name) => el("th", { scope: "col" }, name));
    const head = el("thead", {}, el("tr", {}, el("th", { className: "corner" }, "row"), headers));
    const view = el("div", { className: "data" }, el("table", {}, head, el("tbody", {}, rows)));
    // On a phone, a lone column of results stays in view while the amounts scroll.
    view.classList.toggle("pinned", String(sheet.results) === String(sheet.columns.length - 1));
    view.cellOf = ({ cell: [, number, header] }) =>
      inputs[number - FIRST_ROW]?.[sheet.columns.indexOf(header)] ?? rows[number - FIRST_ROW];
    const add = el("button", { className: "quiet", hidden: !canGrow }, "Add a run");
    add.onclick = () => {
      addRun(sheet);
      redraw(sheet.rows.length - 1, sheet.results[0]);
    };
    return [notes(sheet.notes, "From your file"), el("p", { className: "small" }, ADVICE), view, add];
  }

  function givenFile() {
    const back = el("button", { className: "quiet" }, "Type them here instead");
    back.onclick = () => {
      sheet.file = null;
      redraw(0, sheet.results[0]);
    };
    const note = el("p", { className: "note gain" }, `The results are read from ${sheet.file}. `, back);
    return [note, sheet.table && tableView(sheet.table, sheet.table.roles)];
  }

  const draw = () => fill(container, sheet.file ? givenFile() : grid());
  draw();
}
