// Plotly's figures.

/** Each element that has been drawn, with its figure. */
export const shown = new Map();

export function draw(element, figure) {
  shown.set(element, figure);
  element.closest("figure").querySelector(".note-on-figure").textContent = figure.note;
  return Plotly.react(element, figure.data, figure.layout, { displayModeBar: false, responsive: true });
}

/** Figures by the numbers of their elements. One that is null is left as it is. */
export function drawAll(figures) {
  const drawings = Object.entries(figures).map(([number, figure]) => {
    const element = document.getElementById(`figure-${number}`);
    return element && figure && draw(element, figure);
  });
  return Promise.all(drawings);
}
