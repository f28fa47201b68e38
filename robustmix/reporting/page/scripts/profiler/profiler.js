// The profiler: ties the controls to all that follows them.

import { setText } from "../elements.js";
import { bindControls, showRecipe } from "./controls.js";
import { Markers } from "./markers.js";
import { Model } from "./model.js";
import { Pins } from "./pins.js";
import { Plots } from "./plots.js";
import { Readout } from "./readout.js";
import { Sheet } from "./sheet.js";
import { Sliders } from "./sliders.js";
import { traceOf } from "./traces.js";

// Milliseconds for traces in one frame. Those of a very large model wait, dimmed, for the frames after it.
const TRACE_BUDGET = 30;

/** The profiler, or null if this browser cannot be trusted with it. */
export function startProfiler(root, data) {
  const model = new Model(data);
  const isSound = model.reproducesTheReport();
  root.querySelector(isSound ? ".live" : ".unsound").hidden = false;
  return isSound ? new Profiler(root, model) : null;
}

class Profiler {
  constructor(root, model) {
    const { data, recipes } = model;
    this.root = root;
    this.model = model;
    this.sliders = new Sliders(data, recipes[0]);
    this.controls = bindControls(root, this.sliders, (control, obstacle) => this.changed(control, obstacle));
    this.readout = new Readout(root, data);
    this.plots = new Plots(root.querySelector(".variables"), data);
    this.markers = new Markers(recipes[0]);
    this.pins = new Pins(root.querySelector(".pins"), model, (recipe) => this.goTo(recipe));
    this.sheet = new Sheet(root.querySelector(".sheet"), data);
    // Many plots are narrow ones, which need fewer points. A program takes them in eights.
    this.pointCount = this.plots.cards.length > 6 ? 16 : 32;

    const onClick = (id, action) => document.getElementById(id)?.addEventListener("click", action);
    const tell = (text) => setText(root.querySelector(".done"), text);
    onClick("profiler-reset", () => this.goTo(recipes[0]));
    onClick("profiler-current", () => this.goTo(recipes[1]));
    onClick("profiler-pin", () => tell(`Kept below as ${this.pins.add(this.assessment)}.`));
    onClick("profiler-copy", async () => {
      tell(
        (await this.sheet.copy())
          ? "Copied."
          : "This browser would not copy it. The sheet is selected below.",
      );
    });
    this.update();
  }

  /** To be called whenever maps have been drawn. */
  markMaps() {
    this.markers.attach();
    this.markers.show(this.sliders.recipe);
  }

  goTo(recipe) {
    this.sliders.load(recipe);
    this.plots.forgetScales();
    this.changed(null, "");
  }

  /** `obstacle` says why a control stopped short. It is shown under that control. */
  changed(control, obstacle) {
    const note = this.root.querySelector(".obstacle");
    setText(note, obstacle);
    if (obstacle) placeUnder(note, control.card);
    setText(this.root.querySelector(".done"), "");
    this.update(obstacle);
  }

  /** The numbers follow at once. The traces wait for the frame, so that many moves in one cost no more. */
  update(obstacle) {
    const { recipe } = this.sliders;
    this.assessment = this.model.assess(recipe);
    showRecipe(this.root, this.controls, this.model.data, recipe);
    this.readout.show(this.assessment, obstacle);
    this.markers.show(recipe);
    this.sheet.show(this.assessment);
    // Those that were still waiting go first, so that each has its turn during a long drag.
    this.waiting = [...new Set([...(this.waiting ?? []), ...this.plots.cards])];
    this.requestTraces();
  }

  requestTraces() {
    this.plots.grid.ariaBusy = "true";
    this.frame ??= requestAnimationFrame(() => this.drawTraces());
  }

  drawTraces() {
    const { predictions } = this.assessment;
    const fresh = new Map();
    const deadline = performance.now() + TRACE_BUDGET;
    while (this.waiting.length && performance.now() < deadline) {
      const card = this.waiting.shift();
      const { kind, index } = card.dataset;
      fresh.set(card, traceOf(this.model, this.sliders, kind, Number(index), predictions, this.pointCount));
    }
    this.plots.draw(fresh, this.waiting, predictions);
    this.frame = null;
    if (this.waiting.length) this.requestTraces();
    else this.plots.grid.ariaBusy = "false";
  }
}

/** Centred, as far as the edges of their parent allow. */
function placeUnder(note, card) {
  const centred = card.offsetLeft + (card.offsetWidth - note.offsetWidth) / 2;
  note.style.left = `${Math.max(Math.min(centred, note.offsetParent.clientWidth - note.offsetWidth), 0)}px`;
  note.style.top = `${card.offsetTop + card.offsetHeight}px`;
}
