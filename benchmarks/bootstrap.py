"""On bread: a resample against a bare fit, and two workers against one."""

import sys

from timing import BREAD, seconds, verdict  # isort: skip


import robustmix as rm


def resample_over_fit(name: str) -> bool:
    study = rm.Study.load(BREAD / name)
    model = rm.fit(study)
    fit = seconds(lambda: [rm.fit(study, model.data) for _ in range(20)], 3) / 20
    resample = seconds(lambda: rm.optimize(model, certify=False, bootstrap=200), 3) / 200
    print(f"{name}: a fit {1000 * fit:.1f} ms, a resample {1000 * resample:.1f} ms")
    return verdict(f"{name}: a resample over a fit", resample / fit, most=1.5)


if __name__ == "__main__":
    met = [resample_over_fit(name) for name in ("study.toml", "published.toml")]
    model = rm.fit(BREAD / "study.toml")
    one, two, spare = (
        seconds(lambda n=n: rm.optimize(model, bootstrap=2000, workers=n), 1) for n in (1, 2, None)
    )
    print(f"2,000 resamples: {one:.1f} s on one worker, {two:.1f} s on two, their start included")
    print(f"2,000 resamples with the spare cores joining in: {spare:.1f} s")
    sys.exit(not all([*met, verdict("two workers over one", one / two, least=1.6)]))
