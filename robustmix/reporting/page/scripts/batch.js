// The recipe's card: its amounts follow the size of the batch.

import { typedNumber } from "./formatting.js";
import { batchTexts } from "./rounding.js";

export function followBatch(input) {
  const cells = [...document.querySelectorAll("[data-share]")];
  const shares = cells.map((cell) => Number(cell.dataset.share));
  function scale() {
    for (const [index, text] of batchTexts(shares, typedNumber(input.value)).entries())
      cells[index].textContent = text;
  }
  input.addEventListener("input", scale);
  scale();
}
