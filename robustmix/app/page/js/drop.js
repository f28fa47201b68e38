// Files are taken from a drop anywhere on a screen that has a place for them, or from that place's button.
import { $ } from "./dom.js";
import { attempt, showFaults } from "./faults.js";

export function takeFiles(zone, take) {
  const input = $("input", zone);
  zone.take = (files) => files.length > 0 && attempt(() => take(files));
  input.onchange = () => {
    const files = [...input.files];
    input.value = ""; // so that the same file, once corrected, can be chosen again
    zone.take(files);
  };
}

function dropped(files) {
  const zone = $("main > section:not([hidden]) .drop");
  if (zone?.offsetParent) zone.take(files);
  else
    showFaults([{ text: "This step takes no file. To begin with one, press “robustmix”." }], { focus: true });
}

// Left to itself, a browser would leave the app to show the file.
for (const name of ["dragover", "dragleave", "drop"]) {
  window.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") dropped([...event.dataTransfer.files]);
  });
}
