// One field of a form. fields.py says what each kind holds.
import { el, newId, settings } from "./dom.js";
import { baseTextOf, namedRows, setText, textOf } from "./edits.js";
import { attempt } from "./faults.js";
import { addStudyFile, project } from "./project.js";

const AS_IN_THE_FILE = "(file)";
const IS_WIDE = ["some_of", "number_for_each"];

/** `redraw` is called after a change that other fields may have to follow. */
export function field(section, row, key, redraw) {
  const spec = settings.sections[section].fields[key];
  const place = { section, row, key };
  const box = el("div", { className: IS_WIDE.includes(spec.kind) ? "field wide" : `field for-${key}` });
  box.dataset.place = JSON.stringify([section, row, key]);
  box.append(...(BUILDERS[spec.kind] ?? textField)(spec, place, redraw));
  if (spec.hint) {
    const hint = el("span", { className: "hint", id: newId() }, spec.hint);
    box.querySelector("input, select")?.setAttribute("aria-describedby", hint.id);
    box.append(hint);
  }
  box.refresh = () => {
    box.hidden = !applies(spec, place) && !textOf(section, row, key);
    if (spec.of.length) redrawIfRenamed();
  };
  let names = JSON.stringify(namedRows(spec.of));
  function redrawIfRenamed() {
    if (names === JSON.stringify(namedRows(spec.of))) return;
    names = JSON.stringify(namedRows(spec.of));
    box.replaceChildren(...BUILDERS[spec.kind](spec, place, redraw));
  }
  return box;
}

function applies(spec, { section, row }) {
  // There is nothing to choose among one row, or none.
  const fewest = spec.kind === "one_of" ? 2 : 1;
  if (spec.of.length && namedRows(spec.of).length < fewest) return false;
  if (!spec.when) return true;
  const [other, values] = spec.when;
  return values.includes(textOf(section, row, other));
}

function labelled(label, control) {
  control.id = newId();
  return [el("label", { htmlFor: control.id }, label), control];
}

function textField(spec, { section, row, key }, redraw) {
  const input = el("input", { type: "text", value: textOf(section, row, key), autocomplete: "off" });
  input.spellcheck = false;
  input.oninput = () => {
    setText(section, row, key, input.value);
    redraw();
  };
  return labelled(spec.label, input);
}

function flag(spec, { section, row, key }, redraw) {
  const input = el("input", { type: "checkbox", checked: Boolean(textOf(section, row, key)) });
  input.onchange = () => {
    setText(section, row, key, input.checked ? "true" : "");
    redraw();
  };
  return [el("label", { className: "check" }, input, el("span", {}, spec.label))];
}

function choice(spec, { section, row, key }, redraw) {
  const chosen = textOf(section, row, key);
  const choices = [...spec.choices, ...namedRows(spec.of)];
  // A study may hold what no choice stands for, such as a list of terms.
  for (const other of [baseTextOf(section, row, key), chosen]) {
    const label = other === AS_IN_THE_FILE ? "As in the study file" : other.replace(/^[=+]/, "");
    if (!choices.some(([value]) => value === other)) choices.push([other, label]);
  }
  const select = el(
    "select",
    {},
    choices.map(([value, label]) => el("option", { value }, label)),
  );
  select.value = chosen;
  select.onchange = () => {
    setText(section, row, key, select.value);
    redraw();
  };
  return labelled(spec.label, select);
}

function file(spec, { section, row, key }, redraw) {
  const name = el("span");
  const input = el("input", { type: "file", className: "unseen", "aria-label": spec.label });
  const remove = el("button", { className: "quiet" }, "Remove");
  function show() {
    const text = textOf(section, row, key);
    const isLacking = Boolean(text) && !project.state.files.includes(text);
    name.textContent = isLacking ? `The study needs ${text}. Choose it.` : text;
    name.className = isLacking ? "lacking" : "";
    remove.hidden = !text;
  }
  function set(text) {
    setText(section, row, key, text);
    input.value = "";
    show();
    redraw();
  }
  show();
  input.onchange = () =>
    attempt(async () => {
      const [chosen] = input.files;
      await addStudyFile(chosen);
      set(chosen.name);
    }, [section, row, key]);
  remove.onclick = () => set("");
  const button = el("label", { className: "button" }, "Choose a file", input);
  return [el("label", {}, spec.label), button, el("div", {}, name, remove)];
}

/** A field for each row of other sections. */
const forEach = (build) => (spec, place, redraw) => {
  const parts = namedRows(spec.of).map(([other, name]) => {
    const key = place.key + other;
    const part = el("div", { className: "field" }, build({ label: name }, { ...place, key }, redraw));
    part.dataset.place = JSON.stringify([place.section, place.row, key]);
    return part;
  });
  return [el("fieldset", {}, el("legend", {}, spec.label), el("div", { className: "fields" }, parts))];
};

const BUILDERS = {
  flag,
  choice,
  file,
  one_of: choice,
  some_of: forEach(flag),
  number_for_each: forEach(textField),
};
