// A file's table as it was read, with a menu of roles above each column if they may be changed.
import { el } from "./dom.js";

/** For each role, its name and what it means. */
export const ROLES = {
  component: ["Ingredient", "An amount in the blend."],
  response: ["Result", "What you measured."],
  noise: ["Noise", "Set in the experiment, but out of your hands in production."],
  process: ["Setting", "You choose it, in production too."],
  block: ["Block", "A day or an operator, to adjust for."],
  batch: ["Batch label", "Runs with one label were made together."],
  spread: ["Spread", "The SD beside a mean of replicates."],
  count: ["Replicates", "How many results are behind a mean."],
  trials: ["Trials", "How many were tested, where the result is a count of successes."],
  ignore: ["Not used", ""],
};

/** `roles` has one for each column, or "" where none is known. `onRole` is given a column's number and its new role. */
export function tableView(table, roles, onRole) {
  const className = (column) => `role-${roles?.[column]}`;
  const headers = table.columns.map((name, column) => {
    const menu = onRole && name && roleMenu(name, roles[column], (role) => onRole(column, role));
    return el("th", { className: className(column), scope: "col" }, el("span", {}, name), menu);
  });
  const rows = table.rows.map((cells, index) => {
    const label = el("th", { scope: "row" }, table.labels[index]);
    return el(
      "tr",
      {},
      label,
      cells.map((text, column) => el("td", { className: className(column) }, text)),
    );
  });
  const corner = el("th", { className: "corner" }, table.is_transposed ? "column" : "row");
  const whole = el("table", {}, el("thead", {}, el("tr", {}, corner, headers)), el("tbody", {}, rows));
  const view = el(
    "div",
    { className: "data", tabIndex: 0, role: "region", "aria-label": "The table" },
    whole,
  );
  view.cellOf = () => {
    if (!table.faulty) return null;
    const { row, column } = table.faulty;
    return column === null ? rows[row] : rows[row].cells[column + 1];
  };
  const rest = rows.length < table.count && `${rows.length} of its ${table.count} runs are shown.`;
  return [view, rest && el("p", { className: "small" }, rest)];
}

function roleMenu(name, role, onChange) {
  const options = Object.entries(ROLES).map(([value, [label]]) => el("option", { value }, label));
  if (!role) options.unshift(el("option", { value: "" }, "Find it"));
  const menu = el("select", { "aria-label": `Role of ${name}` }, options);
  menu.value = role;
  menu.onchange = () => onChange(menu.value);
  return menu;
}
