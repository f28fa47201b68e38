// The results that stay in view, and the cautions.

import { element, setText } from "../elements.js";
import { clearOf, number } from "../formatting.js";
import { cautions, changedSpreads, predictionTexts } from "./wording.js";

const QUIET_FOR = 700; // milliseconds without a move, after which a screen reader is told the results

export class Readout {
  constructor(root, data) {
    this.root = root;
    this.data = data;
    this.cells = [...root.querySelectorAll("data[data-shows]")];
  }

  /** `obstacle` says why the last move stopped short, if it did. */
  show(assessment, obstacle) {
    const { data, root } = this;
    const texts = assessment.predictions.map(predictionTexts);
    for (const cell of this.cells) {
      const { shows, index } = cell.dataset;
      const value = numberShown(assessment, shows, index);
      cell.value = value;
      setText(cell, clearOf(limitsOn(data, shows, index), value, texts[index]?.[shows] ?? number(value, 3)));
    }

    const found = cautions(data, assessment);
    const changed = changedSpreads(data, assessment.recipe);
    const supposed = changed.length ? [{ lead: "Supposing:", text: `${changed.join("; ")}.` }] : [];
    const isMet = !assessment.broken.length && !assessment.predictions.some(({ why }) => why);
    const isCovered = data.coverage.hull && !assessment.outside.length;
    const met = isMet ? [{ lead: "Meets every rule.", text: isCovered ? "It is within the runs." : "" }] : [];
    const status = root.querySelector(".status");
    // The status has only a few lines, and the broken rules must be in them.
    const briefly = found.map((each) => ({ ...each, ...each.brief, className: "caution" }));
    showSentences(status, "span", [...briefly, ...met, ...supposed]);
    showSentences(root.querySelector(".cautions"), "li", [...found, ...supposed]);

    clearTimeout(this.announcement);
    const results = data.responses.map(({ label, specification }, index) => {
      const { mean, sd, inSpec } = texts[index];
      return `${label}: mean ${mean}, SD ${sd}${specification ? `, ${inSpec} in specification` : ""}.`;
    });
    const spoken = [obstacle, ...results, status.textContent].join(" ");
    if (obstacle !== undefined) {
      this.announcement = setTimeout(() => setText(root.querySelector(".spoken"), spoken), QUIET_FOR);
    }
  }
}

/** The number behind a cell, with all of its digits. */
function numberShown({ predictions, cost, properties }, shows, index) {
  if (shows === "cost") return cost;
  if (shows === "property") return properties[index];
  return shows === "inSpec" ? 1 - predictions[index].outOfSpec : predictions[index][shows];
}

function limitsOn(data, shows, index) {
  if (shows === "cost") return data.costLimits;
  if (shows === "property") return data.properties[index].limits;
  return data.responses[index].limits[shows] ?? [];
}

function showSentences(parent, tag, sentences) {
  if (parent.textContent === sentences.map(({ lead, text }) => `${lead} ${text} `).join("")) return;
  parent.replaceChildren(
    ...sentences.map(({ lead, text, className }) =>
      element(tag, className, element("b", "", lead), ` ${text} `),
    ),
  );
}
