// A screen's forms. panels.py says which fields each has.
import { $, el, fill, settings } from "./dom.js";
import { addRow, holdsAnything, nameOf, removeRow, rowsOf, textOf } from "./edits.js";
import { field } from "./field.js";
import { project } from "./project.js";

/** Draw a step's panels. `onChange` is called after each edit. */
export function drawPanels(step, onChange = () => {}) {
  const container = $(`#${step} .panels`);
  function changed() {
    refresh(container);
    onChange();
  }
  fill(
    container,
    settings.screens[step].map((spec) => panel(spec, changed)),
  );
  refresh(container);
}

/** Bring up to date whatever follows from other fields. */
export function refresh(container) {
  for (const box of container.querySelectorAll(".field")) box.refresh?.();
  for (const scale of container.querySelectorAll(".scale")) scale.textContent = scaleOfAmounts();
}

function scaleOfAmounts() {
  const [total, unit, varies] = ["total", "unit", "normalize"].map((key) =>
    textOf("mixture", "=", key).trim(),
  );
  const sum = `${total || 1} ${varies ? "" : unit}`.trim();
  return varies
    ? `Amounts here are shares that add up to ${sum}, and are not in the units of your sheet.`
    : `The amounts add up to ${sum}.`;
}

/** Whether a step's forms have a field, a row or a section. */
export function hasPlace(step, [section, , key]) {
  const showsKey = (spec) => [...spec.keys, ...spec.more].some((each) => key.startsWith(each));
  return (settings.screens[step] ?? []).some((spec) => spec.section === section && (!key || showsKey(spec)));
}

function panel(spec, changed) {
  const { section } = spec;
  if (!spec.add && !shownRows(spec).length) return null;
  const body = el("div");
  const add = spec.add && el("button", {}, spec.add);
  const draw = () => fill(body, (spec.is_table ? table : cards)(spec, changed, removed));
  function removed() {
    draw();
    changed();
    add.focus();
  }
  if (add) {
    add.onclick = () => {
      addRow(section);
      draw();
      changed();
      $("input", [...body.querySelectorAll(".row, .card")].at(-1)).focus();
    };
  }
  draw();
  const title = spec.title && el(spec.is_folded ? "summary" : "h2", {}, spec.title);
  const intro = spec.intro && el("p", { className: "intro" }, spec.intro);
  if (spec.has_amounts) intro.append(" ", el("b", { className: "scale" }));
  const whole = el(spec.is_folded ? "details" : "div", { className: "panel" }, title, intro, body, add);
  whole.open = spec.add ? rowsOf(section).length > 0 : holdsAnything(section, spec.keys);
  whole.dataset.place = JSON.stringify([section, null, null]);
  return whole;
}

// A row that cannot be added is known by its name, and one that was left blank in the plan is none.
function shownRows({ section, add }) {
  const isSingle = settings.sections[section].shape === "single";
  return rowsOf(section).filter((row) => add || isSingle || nameOf(section, row));
}

function title(section, row) {
  const name = nameOf(section, row);
  const unit = textOf(section, row, "unit");
  const tried = project.state.tried.find(([each]) => each === name)?.[1];
  return [unit ? `${name} (${unit})` : name, tried && el("span", { className: "tried" }, tried)];
}

function removeButton(section, row, removed) {
  const button = el("button", { className: "quiet" }, "Remove");
  button.onclick = () => {
    removeRow(section, row);
    removed();
  };
  return button;
}

function asRow(element, section, row) {
  element.dataset.place = JSON.stringify([section, row, null]);
  const name = nameOf(section, row);
  if (name) {
    element.setAttribute("role", "group");
    element.setAttribute("aria-label", name);
  }
  return element;
}

function cards(spec, changed, removed) {
  const { section } = spec;
  const isSingle = settings.sections[section].shape === "single";
  return shownRows(spec).map((row) => {
    const fields = (keys) =>
      el(
        "div",
        { className: "fields" },
        keys.map((key) => field(section, row, key, changed)),
      );
    const more =
      spec.more.length > 0 &&
      el(
        "details",
        { open: holdsAnything(section, spec.more, [row]) },
        el("summary", {}, spec.more_title),
        fields(spec.more),
      );
    const heading = !isSingle && !spec.add && el("h3", {}, title(section, row));
    const remove = spec.add && removeButton(section, row, removed);
    return asRow(
      el("div", { className: isSingle ? "" : "card" }, heading, fields(spec.keys), more, remove),
      section,
      row,
    );
  });
}

function table(spec, changed, removed) {
  const { section, keys } = spec;
  const className = spec.add ? "row removable" : "row";
  const rows = shownRows(spec).map((row) => {
    const name = !spec.add && el("div", { className: "name" }, title(section, row));
    const fields = keys.map((key) => field(section, row, key, changed));
    const remove = spec.add && removeButton(section, row, removed);
    return asRow(el("div", { className }, name, fields, remove), section, row);
  });
  if (!rows.length) return null;
  const labels = keys.map((key) => el("span", {}, settings.sections[section].fields[key].label));
  const head = el(
    "div",
    { className: `${className} head`, "aria-hidden": "true" },
    !spec.add && el("span"),
    labels,
  );
  const columns = spec.add ? keys.length - 1 : keys.length; // after the first, which is wider
  const whole = el("div", { className: columns ? "rows" : "rows lone" }, columns > 0 && head, rows);
  whole.style.setProperty("--columns", columns);
  return whole;
}
