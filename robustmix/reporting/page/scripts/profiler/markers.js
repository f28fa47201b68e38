// The blend's marker on each map. It lies over the figure, since Plotly would draw the contours again.

import { element } from "../elements.js";
import { shown } from "../figures.js";

const SAME = 1e-6;

export class Markers {
  /** The maps were drawn through the `start`, and with its settings and spreads. */
  constructor(start) {
    this.start = start;
    this.markers = new Map();
  }

  /** Give a marker to each map that has none. */
  attach() {
    for (const [plot, { placement }] of shown) {
      if (!placement || this.markers.has(plot)) continue;
      const marker = element("span", placement.corners ? "marker" : "marker upright");
      plot.before(marker);
      this.markers.set(plot, marker);
      plot.on("plotly_afterplot", () => this.place(plot, marker)); // as when the window is resized
    }
  }

  show(recipe) {
    this.recipe = recipe;
    for (const [plot, marker] of this.markers) this.place(plot, marker);
  }

  place(plot, marker) {
    const { recipe, start } = this;
    const { placement } = shown.get(plot);
    // Plotly has no public way from a figure's units to pixels.
    const { xaxis, yaxis } = plot._fullLayout;
    const xy = placement.corners
      ? inTriangle(placement, recipe.blend)
      : onAxis(placement, recipe.blend, xaxis);
    marker.hidden = !xy;
    if (!xy) return;
    const top = yaxis._offset + (placement.corners ? yaxis.l2p(xy[1]) : 0);
    marker.style.translate = `${xaxis._offset + xaxis.l2p(xy[0])}px ${top}px`;
    if (!placement.corners) marker.style.height = `${yaxis._length}px`;

    const isHeld = (proportion, index) =>
      !placement.corners ||
      placement.components.includes(index) ||
      Math.abs(proportion - placement.origin[index]) < SAME;
    const isSame = (kind) => recipe[kind].every((value, index) => value === start[kind][index]);
    marker.classList.toggle("at-start", recipe === start);
    marker.classList.toggle("off", !(recipe.blend.every(isHeld) && isSame("settings") && isSame("spreads")));
  }
}

/** As `Triangle.to_xy`: a blend from outside the slice is placed by its shares of the three. */
function inTriangle({ components, origin, span, corners, overhang }, blend) {
  const sumOf = (proportions) => components.reduce((sum, index) => sum + proportions[index], 0);
  const stretch = (sumOf(origin) + span) / sumOf(blend);
  const pseudocomponents = components.map((index) => (blend[index] * stretch - origin[index]) / span);
  if (!pseudocomponents.every((share) => share > -overhang)) return null;
  return [0, 1].map((axis) =>
    pseudocomponents.reduce((sum, share, corner) => sum + share * corners[corner][axis], 0),
  );
}

function onAxis({ component, total }, blend, { range }) {
  const amount = blend[component] * total;
  return amount >= range[0] && amount <= range[1] ? [amount] : null;
}
