// Runs whose results are typed or pasted in, as in a spreadsheet.
import { el, fill } from "./dom.js";
import { save } from "./project.js";
import { tableView } from "./table-view.js";

const FIRST_ROW = 2; // the number that a fault gives the first run, since the header is 1
const MOST_RUNS = 2000;

export const hasResults = (sheet) =>
  Boolean(sheet?.rows.some((row) => sheet.results.some((column) => row[column].trim())));

/** What a task needs of a sheet. */
export const asRequest = ({ columns, rows, file }) => ({ sheet: { columns, rows, file } });

/** With `canGrow`, runs like the last can be added. `onChange` is called after each edit. */
export function drawSheet(container, sheet, { canGrow = false, onChange = () => {} } = {}) {
  const redraw = () => drawSheet(container, sheet, { canGrow, onChange });
  function changed() {
    onChange();
    save();
  }
  if (sheet.file) {
    const back = el("button", { className: "quiet" }, "Type the results here instead");
    back.onclick = () => {
      sheet.file = null;
      changed();
      redraw();
    };
    const note = el("p", { className: "note gain" }, `The results are read from ${sheet.file}. `, back);
    fill(container, note, sheet.table && tableView(sheet.table, sheet.table.roles));
    return;
  }

  const inputs = sheet.rows.map((_, row) => sheet.columns.map((_, column) => cell(row, column)));
  const inputAt = (row, column) =>
    container.querySelectorAll("tbody tr:not(.fault-row)")[row]?.cells[column + 1].firstChild;
  function grow() {
    const like = sheet.rows.at(-1);
    sheet.rows.push(like.map((text, column) => (sheet.blank.includes(column) ? "" : text)));
  }

  function cell(row, column) {
    const input = el("input", { type: "text", size: 6, value: sheet.rows[row][column], autocomplete: "off" });
    input.setAttribute("aria-label", `${sheet.columns[column]}, run ${row + 1}`);
    input.classList.toggle("result", sheet.results.includes(column));
    input.oninput = () => {
      sheet.rows[row][column] = input.value;
      changed();
    };
    input.onkeydown = (event) => {
      const step = { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (!step) return;
      event.preventDefault();
      inputs[row + step]?.[column].focus();
    };
    input.onpaste = (event) => paste(event, row, column);
    return input;
  }

  // A spreadsheet copies cells as lines, divided by tabs. A block that does not fit is refused whole, since it
  // may have a header, which would put each result beside the wrong run.
  function paste(event, top, left) {
    const lines = event.clipboardData
      .getData("text")
      .replace(/\r?\n$/, "")
      .split(/\r?\n/);
    const block = lines.map((line) => line.split("\t"));
    if (block.length === 1 && block[0].length === 1) return;
    event.preventDefault();
    if (block[0].every((text, offset) => text.trim() === sheet.columns[left + offset])) block.shift();
    const room = (canGrow ? MOST_RUNS : sheet.rows.length) - top;
    if (block.length > room || block.some((cells) => left + cells.length > sheet.columns.length)) {
      window.alert(
        `Nothing was pasted: ${block.length} rows of ${block[0].length} do not fit from this cell. Copy just` +
          " the results, and paste them into the first cell that they belong in.",
      );
      return;
    }
    while (sheet.rows.length < top + block.length) grow();
    block.forEach((cells, offset) => {
      sheet.rows[top + offset].splice(left, cells.length, ...cells);
    });
    changed();
    redraw();
    inputAt(top, left).focus();
  }

  const rows = inputs.map((cells, row) =>
    el(
      "tr",
      {},
      el("th", { scope: "row", hidden: !canGrow }, String(row + 1)),
      cells.map((input) => el("td", {}, input)),
    ),
  );
  const headers = sheet.columns.map((name) => el("th", { scope: "col" }, name));
  const head = el("thead", {}, el("tr", {}, el("th", { hidden: !canGrow }), headers));
  const view = el("div", { className: "data" }, el("table", {}, head, el("tbody", {}, rows)));
  view.cellOf = ({ cell: [, number, header] }) =>
    inputs[number - FIRST_ROW]?.[sheet.columns.indexOf(header)] ?? rows[number - FIRST_ROW];
  const add = canGrow && el("button", { className: "quiet" }, "Add a run");
  if (add) {
    add.onclick = () => {
      grow();
      changed();
      redraw();
      inputAt(sheet.rows.length - 1, sheet.results[0]).focus();
    };
  }
  const advice =
    "Type in the yellow cells, or paste a column from your spreadsheet. A run with no result is left out.";
  fill(container, el("p", { className: "small" }, advice), view, add);
}
