"""The prover must not confirm a claim that is known to be false, whatever whole numbers the study has."""

import pytest

from tests.independent.studies import draw
from tests.optimization.false_claims import relative, verdicts
from tests.optimization.test_faults import fault

AMPLE = 300  # seconds


def test_the_first_known_failure():
    assert verdicts(fault("step-false-proof"), AMPLE) == ["refuted", "refuted"]


@pytest.mark.parametrize(
    "whole_numbers",
    [
        pytest.param({"count": False}, id="steps"),
        pytest.param({}, id="steps and a count"),
        pytest.param({"category": True}, id="steps, a count and a category"),
        pytest.param({"steps": False, "category": True}, id="a count and a category"),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_its_relatives(seed, whole_numbers):
    assert verdicts(relative(seed, **whole_numbers), AMPLE) == ["refuted", "refuted"]


def test_mixed_studies_in_steps():
    stepped = [case.study for case in map(draw, range(100, 125)) if "feature: step" in case.features]
    found = [verdict for study in stepped for verdict in verdicts(study, 0.5)]
    assert len(found) >= 10
    assert "confirmed" not in found
