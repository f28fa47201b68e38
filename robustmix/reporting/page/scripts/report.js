const report = JSON.parse(document.getElementById("report-data").textContent);
const slider = document.getElementById("target");
const shown = new Map();

function draw(number, figure) {
  const element = document.getElementById(`figure-${number}`);
  if (!element) return null;
  shown.set(element, figure);
  element.nextElementSibling.textContent = figure.note;
  return Plotly.react(element, figure.data, figure.layout, { displayModeBar: false, responsive: true });
}

function drawSlice(index) {
  return Object.entries(report.slices[index]).map(([number, figure]) => draw(number, figure));
}

function slide() {
  if (!slider) return;
  const index = Number(slider.value);
  const row = report.rows[index];
  document.getElementById("target-value").textContent = row.label;
  document.getElementById("target-status").textContent = row.status;
  slider.setAttribute("aria-valuetext", row.label);
  for (const [k, cell] of document.querySelectorAll("#readout dd").entries()) cell.textContent = row.cells[k];
  for (const [k, bar] of document.querySelectorAll("#readout .bar").entries())
    bar.style.width = `${100 * (row.shares[k] || 0)}%`;
  for (const [element, figure] of shown) {
    if (figure.moves) {
      const place = figure.moves[index];
      const ring = figure.data.findIndex((trace) => trace.meta === "slider");
      Plotly.restyle(element, { x: [place ? [place[0]] : []], y: [place ? [place[1]] : []] }, [ring]);
    } else if (figure.layout.meta === "slider") {
      const line = { color: "#1c2733", width: 1 };
      Plotly.relayout(element, {
        shapes: [{ type: "line", x0: row.target, x1: row.target, yref: "paper", y0: 0, y1: 1, line }],
      });
    }
  }
}

// The amounts are rounded so that they add up to the batch: the largest remainders go up.
function scale() {
  const batch = Number(document.getElementById("batch").value);
  const cells = [...document.querySelectorAll("[data-share]")];
  if (!(batch > 0 && batch < 1e15)) {
    for (const cell of cells) cell.textContent = "–";
    return;
  }
  const shares = cells.map((cell) => Number(cell.dataset.share));
  const finest =
    batch * Math.min(0.001, ...shares.filter((share) => share > 1e-5).map((share) => share / 10));
  const decimals = Math.min(Math.max(Math.ceil(-Math.log10(finest) - 1e-9), 0), 20);
  const exact = shares.map((share) => share * batch * 10 ** decimals);
  const counts = exact.map((value) => Math.floor(value + 1e-7));
  const short = Math.round(batch * 10 ** decimals) - counts.reduce((sum, count) => sum + count);
  const order = exact.map((_, k) => k).sort((a, b) => exact[b] - counts[b] - (exact[a] - counts[a]));
  for (const k of order.slice(0, Math.max(short, 0))) counts[k]++;
  for (const [k, cell] of cells.entries()) cell.textContent = (counts[k] / 10 ** decimals).toFixed(decimals);
}

if (document.getElementById("batch")) {
  document.getElementById("batch").addEventListener("input", scale);
  scale();
}
slider?.addEventListener("input", slide);
document.getElementById("slice")?.addEventListener("change", (event) => {
  Promise.all(drawSlice(event.target.selectedIndex)).then(slide);
});
Promise.all([
  ...report.figures.map((figure, number) => figure && draw(number, figure)),
  ...drawSlice(0),
]).then(() => {
  slide();
  document.body.dataset.ready = "true";
});
