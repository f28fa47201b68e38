"""Ratios and products in the grammar, and the messages for rules that make no sense."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustmix as rm
from robustmix.study.constraints import parse_constraint
from robustmix.study.stated_rules import region_of
from tests.support import codes, study

NAMES = ["a", "b", "c"]
RESPONSE = {"mean": {"a": 1, "b": 2, "c": 3}, "dispersion": {"1": 0}}
FAT = {"fat": {"values": {"a": 10, "b": 2}}}


def content_of(constraints=(), components=None, **sections):
    components = {
        name: {"cost": cost} | (components or {}).get(name, {}) for cost, name in enumerate(NAMES, 1)
    }
    mixture = {"total": 100, "constraints": list(constraints)} | sections.pop("mixture", {})
    return study(RESPONSE, components, mixture, **{"optimize": {"objective": "cost"}} | sections)


# An expression as its text, and as a function of the amounts.
ATOMS = st.sampled_from(
    [(name, lambda x, i=i: x[i]) for i, name in enumerate(NAMES)]
    + [(f"{value}", lambda x, value=value: value) for value in (0.5, 3)]
)
OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def combined(left, sign, right):
    return f"({left[0]} {sign} {right[0]})", lambda x: OPERATIONS[sign](left[1](x), right[1](x))


EXPRESSIONS = st.recursive(
    ATOMS, lambda parts: st.builds(combined, parts, st.sampled_from(list(OPERATIONS)), parts), max_leaves=5
)


@given(st.lists(EXPRESSIONS, min_size=8, max_size=8))
def test_a_parsed_expression_has_the_value_that_arithmetic_gives(expressions):
    amounts = [1.3, 0.47, 2.9]
    for text, value_at in expressions:
        with np.errstate(all="ignore"):
            expected = value_at(amounts) - amounts[0] * 7
        try:
            (constraint,) = parse_constraint(f"{text} <= 7 a", NAMES)
        except ValueError as error:
            assert "divides by zero" in str(error) or "more simply" in str(error)
            continue
        difference = constraint.difference
        denominator = np.prod([each.at(amounts) for each in difference.denominators])
        if np.isfinite(expected):
            assert difference.numerator.at(amounts) == pytest.approx(expected * denominator, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("0.35 <= a/(b + c) <= 0.5", ["linear", "linear"]),
        ("a/c + b/(2*c) <= 3", ["linear"]),
        ("fat/(100 - c) >= 0.05", ["linear"]),
        ("(a/c)/(b/c) = 2", ["linear"]),
        ("pair/fat <= 9", ["linear"]),
        ("a*b <= 50", ["product"]),
        ("a^2 + b**2 <= 900", ["product"]),
        ("a/b + b/c <= 3", ["product"]),
    ],
)
def test_a_ratio_of_sums_stays_linear(text, kinds):
    content = content_of([text], property=FAT, group={"pair": {"components": ["a", "b"]}})
    assert [rule.kind for rule in region_of(rm.Study.from_dict(content)).rules] == kinds


@pytest.mark.parametrize(
    ("constraints", "blend"),
    [
        (["a/(b - 101) >= -0.5"], [1, 99, 0]),  # below zero, so a <= (101 - b)/2
        (["a/(b - c) <= 1", "b >= c + 5"], [50, 50, 0]),  # above zero by the other constraint
    ],
)
def test_a_denominator_s_sign_comes_from_the_other_rules(constraints, blend):
    content = content_of(constraints, {"c": {"fixed": 0}})
    assert list(rm.optimize(rm.fit(content)).blend.values()) == pytest.approx(blend)


def test_a_denominator_of_zero_has_its_meaning_stated():
    without_b = rm.optimize(rm.fit(content_of(["a/b >= 2"])))
    assert without_b.blend["a"] == 100 and "ratio_undefined" in codes(without_b)
    assert any("A denominator can be zero in a/b >= 2" in line for line in without_b.assumptions)
    with_b = rm.optimize(rm.fit(content_of(["a/b <= 3"], {"b": {"min": 1}})))
    assert with_b.blend["a"] == pytest.approx(75) and "ratio_undefined" not in codes(with_b)
    assert not any("denominator" in line for line in with_b.assumptions)


PAIR = {"components": ["a", "b"]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"constraints": ["a/(b - c) <= 2"]},
            r"'a/\(b - c\) <= 2' divides by something that may be above zero or",
        ),
        ({"constraints": ["a/b <= 2"], "components": {"b": {"fixed": 0}}}, "is always zero"),
        ({"constraints": ["fatt/a <= 2"], "property": FAT}, "a property or a group. Did you mean 'fat'"),
        ({"constraints": ["0.5 <= a/b <= 0.35"]}, "it gives no range. Write it as 0.35 <= ... <= 0.5"),
        ({"constraints": ["0.35 >= a/b <= 0.5"]}, "it gives no range"),
        ({"constraints": ["a/b <= 0,45"]}, "write decimals with a point"),
        ({"constraints": ["a:b <= 2"]}, "write a ratio with /"),
        ({"constraints": ["a/b = 2 ± 1"]}, "write a range with two comparisons"),
        ({"constraints": ["cost <= 2"]}, "limited by max_cost"),
        ({"group": {"g": {"components": ["a", "d"]}}}, "group.g.components: 'd' is not a component"),
        ({"group": {"g": {"components": ["a", "a"]}}}, "group.g: 'a' is listed twice"),
        ({"group": {"g": {"components": []}}}, "group.g.components: must not be empty"),
        ({"group": {"g": PAIR | {"min_count": 3}}}, r"group.g: min_count \(3\) is more than its 2"),
        (
            {"group": {"g": PAIR | {"min_count": 2, "max_count": 1}}},
            r"min_count \(2\) must be below max_count",
        ),
        ({"group": {"g": PAIR | {"min": 5, "max": 1}}}, r"group.g: min \(5\) must be below max"),
        ({"group": {"g": PAIR | {"min": 500}}}, r"group.g: its min \(500\) is above the total"),
        (
            {"group": {"g": PAIR | {"min_count": 1}}},
            "group.g: min_count would be met by a mere trace of a, b",
        ),
        ({"group": {"a": PAIR}}, "group.a has the same name as mixture.components.a"),
        ({"property": {"y": FAT["fat"]}}, "property.y has the same name as response.y"),
        ({"property": {"cost": FAT["fat"]}}, "property.cost: `cost` is the blend's price"),
        ({"property": {"fat": {"min": 1}}}, "property.fat: it has no values"),
        ({"property": {"fat": {"values": {"a": 0}}}}, "property.fat: it is 0 in every component"),
        ({"property": {"fat": {"values": {"A": 1}}}}, "property.fat.values: 'A' is not a component. Did you"),
        ({"property": {"fat": FAT["fat"] | {"target": 1, "min": 2}}}, r"target \(1\) is below min \(2\)"),
        (
            {"property": {"fat": FAT["fat"] | {"tolerance": 1}}},
            "'tolerance' has no meaning without a `target`",
        ),
        ({"components": {"a": {"fixed": 5, "held": True, "optional": True}}}, "what leaving it out would do"),
        ({"optimize": {"confidence": 90}}, "optimize.confidence: .*Write 90% as 0.9"),
        ({"optimize": {"objective": "max_property"}}, r"max_property needs one property. Add a \[property"),
    ],
)
def test_a_senseless_rule_gets_one_message_that_names_it(changes, words):
    with pytest.raises(rm.InputError, match=words):
        rm.optimize(rm.fit(content_of(**changes)))


@pytest.mark.parametrize(
    "changes",
    [
        {"mixture": {"step": 5}},
        {"components": {"b": {"min": 5}}},
        {"group": {"g": {"components": ["b", "c"], "min_count": 1, "min": 5}}},
    ],
)
def test_a_least_count_needs_no_least_amounts_where_a_trace_cannot_meet_it(changes):
    content = content_of(**{"group": {"g": {"components": ["b", "c"], "min_count": 1}}} | changes)
    assert rm.optimize(rm.fit(content)).blend == pytest.approx({"a": 95, "b": 5, "c": 0})


def test_an_optional_component_can_be_ruled_out_by_its_max():
    content = content_of(components={"a": {"min": 10, "optional": True}})
    without, allowed = rm.whatif(rm.fit(content), vary={"a.max": [0, 100]})
    assert (without.blend["a"], allowed.blend["a"], without.status) == (0, 100, "optimal")


def test_a_value_that_is_left_out_is_said_to_count_as_zero():
    best = rm.optimize(rm.fit(content_of(property={"fat": {"values": {"a": 3}}})))
    assert "No value of fat is given for b, c, so it is taken as 0." in best.assumptions
