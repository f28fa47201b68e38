"""How long the report's profiler takes to follow a slider, at 12 components and three responses.

python benchmarks/profiler.py [FOLDER]

It needs Playwright and Chromium. The pages are kept in FOLDER, if one is given.
"""

import sys
import tempfile
from pathlib import Path

from timing import seconds, verdict  # isort: skip

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd
from playwright.sync_api import Browser, sync_playwright

import robustmix as rm
from robustmix.reporting.profiler.making import make_profiler
from tests.support import chromium

NAMES = [f"x{number}" for number in range(1, 13)]
RUNS = 200
MOVES = 120
MOST_FRAMES = 2

# A move is timed from its input event until the last trace has been laid out and painted: a message that is
# posted in a frame arrives only after that. Rasterising is on another thread, and shows in the rate of moves.
DRAG = """async moves => {
    const frame = () => new Promise(requestAnimationFrame);
    const painted = () => new Promise(resolve => {
        const channel = new MessageChannel();
        channel.port1.onmessage = resolve;
        channel.port2.postMessage(0);
    });
    const grid = document.querySelector(".variables");
    const slider = grid.querySelector("[type=range]");
    grid.scrollIntoView({ block: "center" });
    const idle = [];
    for (let count = 0; count < 30; count++) idle.push(await frame());
    const work = [];
    const began = await frame();
    for (let move = 0; move < moves; move++) {
        const start = performance.now();
        slider.value = slider.max * (0.3 + 0.25 * Math.sin(move / 8));
        slider.dispatchEvent(new Event("input"));
        const handled = performance.now() - start;
        let drawing = 0;
        do {
            await frame();
            await painted();
            drawing += performance.now() - window.frameBegan;
        } while (grid.ariaBusy === "true");
        work.push(handled + drawing);
    }
    const perMove = (performance.now() - began) / moves;
    return { idle, work, perMove };
}"""
# Asked for a frame ahead, this runs before anything else in each frame.
NOTE_FRAMES = """() => {
    const note = () => {
        window.frameBegan = performance.now();
        requestAnimationFrame(note);
    };
    note();
}"""


def fitted(*, is_bumpy: bool) -> rm.Model:
    """Default fits to simulated runs. A bumpy truth has a ridge that no polynomial follows."""
    rng = np.random.default_rng(0)
    blends = rng.dirichlet(np.full(len(NAMES), 0.6), RUNS)
    z = rng.choice([-1.0, 1.0], RUNS)
    frame = pd.DataFrame(100 * blends, columns=NAMES).assign(z=z)
    responses = {}
    for name, family in (("firmness", "normal"), ("viscosity", "gamma"), ("colour", "normal")):
        linear, slopes, log_sds = (blends @ rng.normal(size=(len(NAMES), 3))).T
        first, second = rng.permutation(blends.T)[:2]
        shape = linear + 0.3 * slopes * z + 4 * first * second
        if is_bumpy:
            shape += 0.5 * np.sin(7 * np.sqrt(first + second))
        shape += 0.04 * np.exp(log_sds) * rng.normal(size=RUNS)
        frame[name] = 50 + 10 * shape if family == "normal" else 20 * np.exp(0.5 * shape)
        responses[name] = {"family": family, "spec": frame[name].quantile([0.2, 0.8]).round().tolist()}
    responses["firmness"]["target"] = round(frame["firmness"].median())
    components = {name: {"max": 60, "cost": float(number)} for number, name in enumerate(NAMES, 1)}
    study = {
        "mixture": {"total": 100, "unit": "%", "components": components, "constraints": ["x1 + x2 <= 50"]},
        "noise": {"z": {"distribution": "uniform"}},
        "response": responses,
    }
    return rm.fit(study, frame)


def frames_for_a_move(browser: Browser, path: Path) -> float:
    page = browser.new_page(viewport={"width": 1280, "height": 1100})  # all twelve are in view
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=300_000)
    page.evaluate(NOTE_FRAMES)
    found = page.evaluate(DRAG, MOVES)
    page.close()
    frame = float(np.median(np.diff(found["idle"])))
    median, slow = np.quantile(found["work"], [0.5, 0.95])
    print(
        f"  a redraw: {median:.1f} ms, and {slow:.1f} ms at the 95th percentile. A frame is {frame:.1f} ms."
        f" One move follows another every {found['perMove']:.1f} ms."
    )
    return median / frame


def main(folder: Path) -> bool:
    met = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium())
        for case in ("smooth", "bumpy"):
            model = fitted(is_bumpy=case == "bumpy")
            path = folder / f"{case}.html"
            made = rm.report(model, path, bootstrap=0, certify=False, time_limit=10)
            corrections = [each.mean.correction for each in model.fitted.values()]
            bumps = [len(each.basis) if each else 0 for each in corrections]
            added = seconds(lambda made=made: make_profiler(made._findings), 1)
            data = path.read_text("utf-8").partition('id="profiler-data">')[2].partition("</script>")[0]
            print(
                f"{case} truths, fitted with {bumps} bumps:"
                f" the profiler takes {added:.2f} s to make, and {len(data) / 1e6:.2f} MB of"
                f" {path.stat().st_size / 1e6:.1f} MB."
            )
            met.append(
                verdict(f"{case}: frames for a redraw", frames_for_a_move(browser, path), most=MOST_FRAMES)
            )
    return all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(Path(sys.argv[1] if len(sys.argv) > 1 else temporary).resolve()))
