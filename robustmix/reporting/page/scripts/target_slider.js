// The slider over targets, each of which was solved beforehand.

import { shown } from "./figures.js";

/** Show the row that the slider is at, in the readout and in each figure that follows it. */
export function showTarget(slider, rows) {
  const index = Number(slider.value);
  const row = rows[index];
  document.getElementById("target-value").textContent = row.label;
  document.getElementById("target-status").textContent = row.status;
  slider.setAttribute("aria-valuetext", row.label);
  for (const [place, cell] of document.querySelectorAll("#readout dd").entries()) {
    cell.textContent = row.cells[place];
  }
  for (const [place, bar] of document.querySelectorAll("#readout .bar").entries()) {
    bar.style.width = `${100 * (row.shares[place] || 0)}%`;
  }
  for (const [element, figure] of shown) {
    if (figure.moves) moveRing(element, figure, figure.moves[index]);
    else if (figure.layout.meta === "slider") moveLine(element, row.target);
  }
}

function moveRing(element, figure, place) {
  const ring = figure.data.findIndex((trace) => trace.meta === "slider");
  Plotly.restyle(element, { x: [place ? [place[0]] : []], y: [place ? [place[1]] : []] }, [ring]);
}

function moveLine(element, target) {
  const line = { color: "#1c2733", width: 1 };
  Plotly.relayout(element, {
    shapes: [{ type: "line", x0: target, x1: target, yref: "paper", y0: 0, y1: 1, line }],
  });
}
