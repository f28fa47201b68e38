// Each error is shown beside its field or cell, and otherwise at the top of its screen.
import { $, el, fill, newId } from "./dom.js";
import { ServerError } from "./server.js";

const currentScreen = () => $("main > section:not([hidden])");

export function showFaults(faults = [], { focus = false } = {}) {
  const screen = currentScreen();
  for (const old of screen.querySelectorAll(".fault-row, .fault")) old.remove();
  for (const old of screen.querySelectorAll("[aria-invalid]")) old.removeAttribute("aria-invalid");
  const shown = faults.map((fault) => {
    const message = el("p", { className: "fault", id: newId() }, capitalised(fault));
    const control = besideField(screen, fault, message) ?? besideCell(screen, fault, message);
    if (!control) $(".faults", screen).append(message);
    return { message, control };
  });
  if (focus && shown.length) {
    shown[0].control?.focus({ preventScroll: true });
    shown[0].message.scrollIntoView({ block: "center" });
  }
}

/** Run something that the server may refuse, and show why if it does. */
export async function attempt(action, place = null) {
  try {
    return await action();
  } catch (error) {
    if (!(error instanceof ServerError)) throw error;
    if (currentScreen()) showFaults([{ text: error.message, place }], { focus: true });
    else fill($("#trouble"), error.message).hidden = false;
  }
}

// Only beside a field: elsewhere a message may begin with a file's name, or a key.
const capitalised = ({ text, place }) => (place?.[2] ? text[0].toUpperCase() + text.slice(1) : text);

function besideField(screen, { place }, message) {
  if (!place) return null;
  const [section, row, key] = place;
  const boxes = [...screen.querySelectorAll("[data-place]")];
  const find = (...parts) => boxes.find((box) => box.dataset.place === JSON.stringify(parts));
  const box = find(section, row, key) ?? find(section, row, null) ?? find(section, null, null);
  if (!box) return null;
  for (let fold = box.closest("details"); fold; fold = fold.parentElement.closest("details"))
    fold.open = true;
  if (!box.matches(".field")) {
    box.append(message);
    return box;
  }
  box.hidden = false;
  // A field is narrow, so the message gets a line of its own: the first after that of the field.
  const line = [...box.parentElement.children].filter(
    (each) => !each.hidden && each.offsetTop <= box.offsetTop,
  );
  (box.matches(".row > *") ? box.parentElement.lastElementChild : line.at(-1)).after(message);
  return marked($("input, select", box) ?? box, message);
}

// A table's own code knows where a cell is, since it may show only some rows.
function besideCell(screen, fault, message) {
  const cell = fault.cell && $(".data", screen)?.cellOf(fault);
  if (!cell) return null;
  const row = cell.closest("tr");
  row.after(el("tr", { className: "fault-row" }, el("td", { colSpan: row.cells.length }, message)));
  cell.scrollIntoView({ block: "nearest", inline: "nearest" });
  return marked(cell, message);
}

function marked(control, message) {
  control.setAttribute("aria-invalid", "true");
  control.setAttribute("aria-errormessage", message.id);
  control.addEventListener(
    "input",
    () => {
      control.removeAttribute("aria-invalid");
      (message.closest(".fault-row") ?? message).remove();
    },
    { once: true },
  );
  return control;
}
