// What a page does when it opens.

import { followBatch } from "./batch.js";
import { decoded, pageData } from "./data.js";
import { draw, drawAll } from "./figures.js";
import { startProfiler } from "./profiler/profiler.js";
import { showTarget } from "./target_slider.js";

const report = pageData("report-data");
const slider = document.getElementById("target");
const batch = document.getElementById("batch");
const profilerData = pageData("profiler-data");
const profiler = profilerData && startProfiler(document.getElementById("profiler"), decoded(profilerData));

function followSlider() {
  if (slider) showTarget(slider, report.rows);
}

/** The profiler shows one of the maps again. Plotly writes into a figure, so it gets a copy. */
function drawProfilersMap() {
  const element = document.getElementById("profiler-map");
  if (!element) return null;
  const figure = structuredClone(report.slices[0][element.dataset.figure]);
  return draw(element, { ...figure, moves: null });
}

function afterDrawing() {
  followSlider();
  profiler?.markMaps();
}

if (batch) followBatch(batch);
slider?.addEventListener("input", followSlider);
document.getElementById("slice")?.addEventListener("change", (event) => {
  drawAll(report.slices[event.target.selectedIndex]).then(afterDrawing);
});
Promise.all([drawProfilersMap(), drawAll(report.figures), drawAll(report.slices[0])]).then(() => {
  afterDrawing();
  document.body.dataset.ready = "true";
});
