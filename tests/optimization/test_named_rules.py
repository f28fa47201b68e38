"""Optional components, groups, properties and ratios in binding limits, conflicts, sweeps and checks."""

import copy

import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from robustmix.optimization import formulation
from robustmix.study.region import Region
from tests.support import ROOT, codes, study

pytestmark = pytest.mark.usefixtures("without_refits")

# The cheapest blend has 4 of gum, the least that counts. Then water/flour = 0.5, and milk adds the protein.
BASE = study(
    {"mean": {"water": 1, "flour": 2, "milk": 3, "gum": 4, "starch": 5}, "dispersion": {"1": 0}},
    {
        "water": {"cost": 0},
        "flour": {"cost": 1},
        "milk": {"cost": 6},
        "gum": {"cost": 5, "min": 4, "max": 10, "optional": True},
        "starch": {"cost": 4, "min": 10, "max": 20, "optional": True},
    },
    {"total": 100, "constraints": ["0.2 <= water/flour <= 0.5", "flour*milk <= 900"]},
    group={"thickeners": {"components": ["gum", "starch"], "min_count": 1, "max": 25}},
    property={"protein": {"values": {"flour": 10, "milk": 100}, "min": 12}},
    optimize={"objective": "cost"},
)


def changed(changes):
    return rm.fit(rm.Study.from_dict(copy.deepcopy(BASE)).changed(changes))


def test_each_binding_rule_s_gain_is_that_of_a_study_with_the_rule_moved():
    best = rm.optimize(rm.fit(BASE))
    moves = {
        "gum = 0 or >= 4": lambda by: {("mixture", "components", "gum", "min"): 4 + by},
        "thickeners min_count = 1": lambda by: {("group", "thickeners", "min_count"): 1 + int(by)},
        "protein >= 12": lambda by: {("property", "protein", "min"): 12 + by},
        "0.2 <= water/flour <= 0.5": lambda by: {("mixture", "constraints"): [f"water/flour <= {0.5 + by}"]},
    }
    assert {each.limit for each in best.binding} == set(moves)
    for each in best.binding:
        eased = rm.optimize(changed(moves[each.limit](each.relaxed_by)))
        assert each.gain == pytest.approx(best.cost - eased.cost, rel=1e-5) and each.gain > 0


def test_a_binding_product_is_eased_in_its_own_units():
    def best(limit):
        return rm.optimize(
            changed({("mixture", "constraints"): ["water/flour <= 0.5", f"water*flour <= {limit}"]})
        )

    (product,) = (each for each in best(1200).binding if "*" in each.limit)
    assert product.relaxed_by == 12 and product.gain == pytest.approx(
        best(1200).cost - best(1212).cost, rel=1e-5
    )


@pytest.mark.parametrize(
    ("key", "value", "changes"),
    [
        ("gum.min", 9, {("mixture", "components", "gum", "min"): 9}),
        ("thickeners.min_count", 2, {("group", "thickeners", "min_count"): 2}),
        ("group.thickeners.min", 12, {("group", "thickeners", "min"): 12}),
        ("protein.min", 10.5, {("property", "protein", "min"): 10.5}),
        ("protein.flour", 14, {("property", "protein", "values", "flour"): 14}),
        ("constraints.1.max", 0.625, {("mixture", "constraints"): ["water/flour <= 0.625"]}),
        ("water / flour.max", 1, {("mixture", "constraints"): ["water/flour <= 1"]}),
    ],
)
def test_each_rule_can_be_varied(key, value, changes):
    (row,) = rm.whatif(rm.fit(BASE), vary={key: [value]})
    assert row.blend == pytest.approx(rm.optimize(changed(changes)).blend, abs=1e-6)
    assert row.blend != pytest.approx(rm.optimize(rm.fit(BASE)).blend, abs=1e-3)


def test_both_ends_of_a_constraint_can_be_varied_at_once_and_the_table_has_the_properties():
    sweep = rm.whatif(rm.fit(BASE), vary={"constraints.1.min": [0.125], "constraints.1.max": [0.75]})
    assert sweep[0].study.mixture.constraints[0] == "0.125 <= water/flour <= 0.75"
    assert list(sweep.to_frame().protein) == [12]


CONTRADICTIONS = [
    (
        {("group", "thickeners", "max"): 3},
        {"gum = 0 or >= 4", "starch = 0 or >= 10", "thickeners <= 3", "thickeners min_count = 1"},
    ),
    (
        {("group", "thickeners", "min_count"): 2, ("mixture", "max_components"): 1},
        {"thickeners min_count = 2", "max_components = 1"},
    ),
    ({("property", "protein", "min"): 101}, {"protein >= 101"}),
    ({("mixture", "constraints"): ["water*flour >= 2600"]}, {"water*flour >= 2600"}),
    ({("mixture", "constraints"): ["gum >= 1", "gum <= 3"]}, {"gum >= 1", "gum <= 3", "gum = 0 or >= 4"}),
]


@pytest.fixture(scope="module")
def corrected_runs():
    """Runs whose surface no polynomial holds, so that no limit on it can be proven."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(100 * rng.dirichlet(np.ones(5), 60), columns=list(BASE["mixture"]["components"]))
    return frame.assign(y=np.sin(frame.water / 6) + np.exp(-frame.milk / 10) + rng.normal(0, 0.02, 60))


@pytest.mark.parametrize(("changes", "rules"), CONTRADICTIONS)
def test_contradictory_rules_are_proven_so_and_named_even_beside_a_correction(changes, rules, corrected_runs):
    study = rm.Study.from_dict(BASE).changed(changes | {("response", "y"): {"min": 0.5}})
    model = rm.fit(study, corrected_runs)
    assert model.fitted["y"].mean.correction
    result = rm.optimize(model, time_limit=300)
    assert (result.status, set(result.conflict)) == ("infeasible", rules)
    with pytest.raises(rm.InputError, match="these rules conflict") as refusal:
        rm.design(study)
    assert all(rule in str(refusal.value) for rule in rules)


def test_a_property_in_a_conflict_has_its_attainable_range():
    result = rm.optimize(changed({("property", "protein", "min"): 101, ("mixture", "constraints"): []}))
    (reach,) = result.attainable
    assert (reach.response, reach.quantity, reach.proven) == ("protein", "property", True)
    assert (reach.low, reach.high) == pytest.approx((0, 96))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gum = 0 or >= 4", "gum"),
        ("thickeners min_count = 1", "the count of thickeners"),
        ("protein >= 12", "protein"),
        ("0.2 <= water/flour <= 0.5", "0.2 <= water/flour <= 0.5"),
    ],
)
def test_the_final_check_catches_a_rule_that_the_solvers_lost(text, words, monkeypatch):
    whole = formulation.region_of

    def without_it(study):
        return Region(5, tuple(rule for rule in whole(study).rules if rule.text != text))

    monkeypatch.setattr(formulation, "region_of", without_it)
    with pytest.raises(rm.RobustmixError, match=f"fails the check of {words} "):
        rm.optimize(rm.fit(BASE))


def test_the_current_recipe_has_its_properties_and_the_rules_that_it_breaks():
    amounts = {"water": 10, "flour": 88, "gum": 2}
    current = rm.optimize(
        changed({("mixture", "components", name, "current"): each for name, each in amounts.items()})
    ).current
    assert current.properties == {"protein": 8.8}
    assert current.breaks == ["gum = 0 or >= 4", "0.2 <= water/flour <= 0.5", "protein >= 12"]


def test_an_exact_property_in_whole_steps_is_warned_of():
    changes = {("property", "protein", "target"): 13, ("mixture", "step"): 2}
    best = rm.optimize(changed(changes))
    assert best.properties == {"protein": 13} and "property_target_in_steps" in codes(best)


def test_the_flour_example_needs_its_rules():
    best = rm.optimize(ROOT / "examples" / "flour" / "study.toml", time_limit=300)
    assert best.status == "optimal" and np.count_nonzero(list(best.blend.values())) == 5
    gains = {each.limit: each.gain for each in best.binding}
    assert all(gains[rule] > 0 for rule in ("other_grains min_count = 1", "rye = 0 or >= 5", "fibre >= 3.5"))
    assert "Left out: " in best.summary()


def test_with_selected_terms_the_flour_s_sure_sd_stays_near_its_estimate():
    """`auto` is very unsure of the level of log φ here. That must not be read as less than 1 df."""
    study = rm.Study.load(ROOT / "examples" / "flour" / "study.toml")
    model = rm.fit(study.changed({("response", "volume", key): None for key in ("mean", "dispersion")}))
    best = rm.optimize(model, time_limit=300)
    assert best.recipe and best.responses["volume"].sd < 21


@pytest.mark.parametrize(
    ("rule", "is_out_of_scale"),
    [
        ("x1 + x2 <= 350", True),
        ("x1 >= 300", True),
        ("0.1 <= x1 - 2*x2 <= 5", True),
        ("x1 + x2 <= 1", False),
        ("x1 + 3*x2 >= 2.5", False),
        ("x1/(x2 + 0.1) <= 8", False),
    ],
)
def test_a_rule_in_other_units_than_the_total_gets_a_notice(rule, is_out_of_scale):
    response = {"mean": {"x1": 1, "x2": 2, "x3": 3}, "dispersion": {"x1": 1}}
    best = rm.optimize(rm.fit(study(response, mixture={"constraints": [rule]})), certify=False)
    assert codes(best).count("rule_out_of_scale") == is_out_of_scale
