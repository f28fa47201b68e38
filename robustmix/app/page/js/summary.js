// The library's sentences and tables. tasks/views.py makes them.
import { el, fill } from "./dom.js";
import { outputAddress } from "./project.js";

export function summary(elements) {
  return elements.map((element) => {
    if (element.heading) return el("h2", {}, element.heading);
    if (element.items) return list(element.items);
    return element.rows ? table(element) : el("p", {}, element.text);
  });
}

export const list = (items) =>
  el(
    "ul",
    {},
    items.map((item) => el("li", {}, item)),
  );

/** A box of things to check, or nothing if there are none. */
export function notes(items, title = "Check these") {
  return items?.length > 0 && el("div", { className: "note caveats" }, el("h3", {}, title), list(items));
}

export function download(output, name, label, className = "") {
  return el("a", { href: outputAddress(output, name), download: name, className }, label);
}

/** What a design can do, and its sheet to download. */
export function drawDesign(container, design, ...otherDownloads) {
  const sheet = download(design.sheet.output, "run-sheet.xlsx", "Download the run sheet", "button");
  const facts = el("details", {}, el("summary", {}, "What these runs can show"), summary(design.summary));
  facts.hidden = !design.summary.length;
  fill(container, el("h2", {}, design.title), sheet, otherDownloads, facts, notes(design.notes));
}

function table({ header, rows, text_columns }) {
  function line(texts, tag) {
    const cells = texts.map((text) => el(tag, {}, text));
    for (const cell of cells.slice(0, text_columns)) cell.style.textAlign = "left";
    return el("tr", {}, cells);
  }
  const body = el(
    "tbody",
    {},
    rows.map((texts) => line(texts, "td")),
  );
  return el("div", { className: "scroll" }, el("table", {}, el("thead", {}, line(header, "th")), body));
}
