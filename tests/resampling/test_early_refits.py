"""The refits for the evidence, on a spare core and under a time limit."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

import robustmix as rm
from robustmix.model import left_out
from robustmix.model.model import refits_ahead
from robustmix.resampling import early_refits
from robustmix.resampling.spare_worker import SpareWorker
from tests.support import X, codes, lattice, study

FOLDS = 16  # twelve of single runs, and four more of the blends that were repeated


def fitted(slopes=(10, 20, 30)):
    blends = np.vstack([lattice(3, 2), [[0.2, 0.3, 0.5], [0.6, 0.2, 0.2]], lattice(3, 2)[:4]])
    y = 50 + blends @ slopes + np.random.default_rng(0).normal(0, 0.3, len(blends))
    return rm.fit(study({}), dict(zip(X, blends.T, strict=True)) | {"y": y})


@pytest.fixture(scope="module")
def evidence():
    return fitted().evidence


@pytest.fixture
def slow_refits(monkeypatch):
    """The refits that are made, each of which takes a minute on the clock that they go by."""
    made = []
    refit = left_out.CrossValidation.refit
    monkeypatch.setattr(left_out.CrossValidation, "refit", lambda *given: made.append(1) or refit(*given))
    monkeypatch.setattr(
        left_out, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 60 * len(made))
    )
    return made


@pytest.mark.parametrize("dies", [False, True])
def test_a_workers_refits_give_the_same_evidence_bit_for_bit(evidence, slow_refits, dies):
    model = fitted()
    assert len({fold.tobytes() for _, fold in refits_ahead(model)}) == FOLDS
    worker = SpareWorker()
    try:
        if dies:
            worker.kill()
        early_refits.start(model, [worker])
        assert worker.turn.acquire(timeout=120)
    finally:
        worker.kill()
        worker.close()
    assert model.evidence == evidence and evidence["y"].new_blend_r_squared is not None
    assert len(slow_refits) == (FOLDS if dies else 0)
    assert refits_ahead(model) == []


def test_refits_that_cannot_end_in_time_leave_it_to_the_recipe(evidence, slow_refits):
    model = fitted()
    best = rm.optimize(model, 70, time_limit=300)
    assert best.status == "optimal" and len(slow_refits) == 1
    assert (best.evidence["y"].verdict, best.evidence["y"].reason) == ("unchecked", "out_of_time")
    assert "out_of_time" in codes(best) and "Not checked" in str(best)
    # The model keeps the refit, and not the lack of a verdict.
    assert model.evidence == evidence and len(slow_refits) == FOLDS
    assert rm.optimize(model, 70, time_limit=0).evidence == evidence


def test_a_report_and_a_sweep_have_the_verdict_whatever_the_limit():
    answers = [
        rm.report(fitted((0, 0, 0)), time_limit=0, bootstrap=0).recommendation,
        rm.whatif(fitted((0, 0, 0)), [50], time_limit=0)[0],
    ]
    model = fitted((0, 0, 0))
    for answer in answers:
        assert answer.evidence == model.evidence
        assert model.notices and tuple(answer.notices[: len(model.notices)]) == model.notices
