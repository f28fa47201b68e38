from dataclasses import replace

import numpy as np
import pytest

import robustmix as rm
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.memo import Memo
from robustmix.model.posterior_predictive import posterior_predictive
from robustmix.model.structure import ModelStructure
from tests.support import ROOT


def test_work_is_done_again_only_for_other_inputs():
    memo = Memo()
    results = iter(range(9))
    asked = [("a", 1), ("a", 1), ("b", 1), ("a", 1), ("a", 2)]
    assert [memo.recall(name, lambda: next(results), inputs) for name, inputs in asked] == [0, 0, 1, 0, 2]


# The shortlist changes from one refit to the next in the first, and the weights do in the second.
@pytest.mark.parametrize(("example", "name"), [("tablet", "hardness"), ("coating", "drying_time")])
def test_a_refit_does_not_depend_on_those_before_it(example, name):
    model = rm.fit(ROOT / "examples" / example / "study.toml")
    structure = ModelStructure.of(model.study, model.layout, name)
    observed = model.runs.responses[name]
    pools = structure.pools(model.runs.coded[observed.runs])
    predictive = posterior_predictive(model, name)
    for seed in range(3):
        _, _, y = predictive.draw_experiment(np.random.default_rng(seed))
        sample = Sample(y, structure.family, observed.trials)
        reused = structure.estimate(sample, *pools).fit
        fresh = structure.estimate(sample, *map(replace, pools)).fit
        assert (reused.beta.tolist(), reused.gamma.tolist()) == (fresh.beta.tolist(), fresh.gamma.tolist())
