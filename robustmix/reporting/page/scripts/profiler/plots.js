// Draws the traces. Each plot is an SVG of 100 by 100 units that is stretched to its box.

import { setText } from "../elements.js";
import { exact } from "../formatting.js";
import { scaleFor } from "./scales.js";

const NARROWEST_CARD = 132; // pixels
const LONE_HALF_WIDTH = 3; // of the dash for a level, or for an absent component

export class Plots {
  constructor(grid, data) {
    this.grid = grid;
    this.data = data;
    this.cards = [...grid.querySelectorAll("[data-kind]")];
    this.axis = grid.querySelector(".axis");
    this.axes = [this.axis];
    this.traces = new Map();
    this.scales = []; // each response's mean, and then its SD
    this.arrange();
    // A frame later, since arranging changes the size that is being observed.
    new ResizeObserver(() => requestAnimationFrame(() => this.arrange())).observe(grid);
  }

  /** Rows of equal length, each of which starts with a copy of the axis. */
  arrange() {
    const fitting = Math.max(Math.floor((this.grid.clientWidth - this.axis.offsetWidth) / NARROWEST_CARD), 1);
    const columns = Math.ceil(this.cards.length / Math.ceil(this.cards.length / fitting));
    if (columns === this.columns || !this.grid.clientWidth) return;
    this.columns = columns;
    this.grid.style.setProperty("--columns", columns);
    for (const copy of this.axes.splice(1)) copy.remove();
    for (let first = columns; first < this.cards.length; first += columns) {
      this.axes.push(this.axis.cloneNode(true));
      this.cards[first].before(this.axes.at(-1));
    }
  }

  /** Let the next drawing fit its scales afresh. */
  forgetScales() {
    this.scales = [];
  }

  /** Draw the `fresh` traces, which are by their cards. The others are dimmed if they are `stale`. */
  draw(fresh, stale, predictions) {
    for (const [card, trace] of fresh) this.traces.set(card, trace);
    const hasRescaled = this.rescale(predictions);
    for (const [card, trace] of hasRescaled ? this.traces : fresh) this.drawCard(card, trace, predictions);
    for (const card of this.cards) card.classList.toggle("stale", stale.includes(card));
  }

  rescale(predictions) {
    const previous = this.scales;
    this.scales = this.data.responses.flatMap(({ target }, index) => {
      const curves = [...this.traces.values()].map((trace) => trace.curves[index]);
      const { mean, sd } = predictions[index];
      return [
        scaleFor([[mean, target], ...curves.flatMap(({ low, high }) => [low, high])], previous[2 * index]),
        scaleFor([[sd], ...curves.map((curve) => curve.sd)], previous[2 * index + 1]),
      ];
    });
    if (this.scales.every((scale, row) => scale === previous[row])) return false;
    for (const axis of this.axes) {
      for (const [row, labels] of axis.querySelectorAll(".scale").entries()) {
        setText(labels.firstElementChild, tickText(this.scales[row].high));
        setText(labels.lastElementChild, tickText(this.scales[row].low));
      }
    }
    return true;
  }

  drawCard(card, trace, predictions) {
    const here = (100 * trace.here).toFixed(2);
    const veil = trace.broken.map(([from, to]) => `M${100 * from} 0H${100 * to}V100H${100 * from}Z`).join("");
    for (const [row, plot] of card.querySelectorAll(".profile").entries()) {
      const index = Math.floor(row / 2);
      const isMean = row % 2 === 0;
      const { low, high } = this.scales[row];
      const y = (value) => ((100 * (high - value)) / (high - low)).toFixed(2);
      const across = (values) =>
        values
          .filter((each) => each >= low && each <= high)
          .map((each) => `M0 ${y(each)}H100`)
          .join("");
      const curves = trace.curves[index];
      const values = isMean ? curves.mean : curves.sd;
      const runs = finiteRuns(trace, values);
      const line = (heights, run) => run.map(([x, at]) => `${x} ${y(heights[at])}`);
      const atRecipe = predictions[index][isMean ? "mean" : "sd"];
      const paths = {
        veil,
        curve: runs.map((run) => `M${line(values, run).join("L")}`).join(""),
        here: `M${here} 0V100`,
        dot: Number.isFinite(atRecipe) ? `M${here} ${y(atRecipe)}h0` : "",
      };
      if (isMean) {
        const { target, specLimits } = this.data.responses[index];
        const outline = (run) => [...line(curves.high, run), ...line(curves.low, run).reverse()];
        paths.band = finiteRuns(trace, curves.high)
          .map((run) => `M${outline(run).join("L")}Z`)
          .join("");
        paths.target = across([target]);
        paths.spec = across(specLimits);
      }
      for (const path of plot.children) {
        const shape = paths[path.getAttribute("class")];
        if (path.getAttribute("d") !== shape) path.setAttribute("d", shape);
      }
    }
  }
}

/** The unbroken runs of a curve, as pairs of an x and an index. A lone point becomes a short dash. */
function finiteRuns({ places, pieces }, values) {
  const runs = [];
  for (const [start, end] of pieces) {
    for (let at = start; at < end; at++) {
      if (!Number.isFinite(values[at])) continue;
      if (at === start || !Number.isFinite(values[at - 1])) runs.push([]);
      runs.at(-1).push([Math.round(1e4 * places[at]) / 100, at]);
    }
  }
  return runs.map((run) => {
    const [[x, at]] = run;
    return run.length > 1 ? run : [-LONE_HALF_WIDTH, LONE_HALF_WIDTH].map((offset) => [x + offset, at]);
  });
}

function tickText(value) {
  const isLong = value !== 0 && (Math.abs(value) >= 1e7 || Math.abs(value) < 1e-4);
  return isLong ? Number(exact(value)).toExponential() : exact(value);
}
