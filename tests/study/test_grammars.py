from math import comb, inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustmix as rm
from robustmix.study import terms
from robustmix.study.constraints import parse_constraint
from robustmix.study.layout import Layout
from robustmix.study.ranges import sweep_values
from tests.support import UNIFORM, column, study

NAMES = ["x1", "x2", "x3", "x4"]
CONTENT = study(
    components=NAMES, process={"oven": {"levels": ["a", "b", "c"]}}, noise={"z": UNIFORM, "w": UNIFORM}
)
LAYOUT = Layout.of(rm.Study.from_dict(CONTENT))


@pytest.mark.parametrize(
    ("text", "spelling", "sign"),
    [
        ("1", ["1"], 1),
        ("w : z:x3:x1", ["x1:x3:z:w"], 1),
        ("z:x1:z", ["x1:z^2"], 1),
        ("z:(x2 - x1):x2:x1", ["x1:x2:(x1-x2):z"], -1),
        ("z:oven:x1", ["x1:oven[b]:z", "x1:oven[c]:z"], 1),
        ("oven[a]", ["oven[a]"], 1),
    ],
)
def test_a_term_has_one_spelling_in_the_studys_order(text, spelling, sign):
    parsed = terms.parse_term(text, LAYOUT)
    assert [term.spell(LAYOUT) for term in parsed.terms] == spelling
    assert parsed.sign == sign


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has '', which is not a variable"),
        ("x1*x2", r"has 'x1\*x2', which is not a variable"),
        ("x9", "has 'x9', which is not a variable"),
        ("x1^0", r"has 'x1\^0', which is not a variable"),
        ("x1^99", "is over the limit of degree 8"),
        ("(x1-x1)", r"has '\(x1-x1\)', which is not a variable"),
        ("oven^2", "has a categorical variable twice"),
        ("oven[d]", r"has 'oven\[d\]', which is not a variable"),
        ("x1::z", "has '', which is not a variable"),
    ],
)
def test_a_faulty_term_is_refused(text, words):
    with pytest.raises(rm.InputError, match=f"the term '.*' {words}"):
        terms.parse_term(text, LAYOUT)


def test_scheffe_models_have_as_many_terms_as_their_lattices_have_points():
    sizes = [len(terms.scheffe(LAYOUT, name)) for name in terms.MIXTURE_MODELS]
    assert sizes == [4, comb(5, 2), comb(5, 2) + comb(4, 3), comb(6, 3)]


@given(st.sampled_from(terms.named_model("cubic x quadratic", LAYOUT)))
def test_a_term_is_read_back_from_its_spelling_and_has_its_column(term):
    spelling = term.spell(LAYOUT)
    assert terms.parse_term(spelling, LAYOUT) == ([term], 1)
    values = {"x1": 0.1, "x2": 0.25, "x3": 0.3, "x4": 0.35, "oven": "b", "z": -0.7, "w": 0.4}
    assert terms.columns([term], LAYOUT.code(values)[None])[0, 0] == pytest.approx(column(spelling, values))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 2*b <= 1.4", [((1, 2, 0), -inf, 1.4)]),
        ("a >= 2 b", [((1, -2, 0), 0, inf)]),
        ("-(a - a b)/2 = 1e-1 - b", [((-0.5, 1, 0.5), 0.1, 0.1)]),
        ("0.1 ≤ a + b ≤ .5", [((-1, -1, 0), -inf, -0.1), ((1, 1, 0), -inf, 0.5)]),
    ],
)
def test_constraints(text, expected):
    assert [(c.weights, c.low, c.high) for c in parse_constraint(text, ["a", "b", "a b"])] == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a*b <= b*a", "always equal"),
        ("a/(b - b) <= 2", "divides by zero"),
        ("a^0.5 <= 2", "whole number"),
        ("a*a*a*b*b <= 2", "product of over 4"),
        ("a + b", "comparisons"),
        ("1 <= 2", "no limit"),
        ("a <=", "its end"),
        ("ab <= 1", "'ab' is not a component"),
    ],
)
def test_faulty_constraints(text, words):
    with pytest.raises(ValueError, match=words):
        parse_constraint(text, ["a", "b"])


def test_a_range_includes_its_stop():
    assert sweep_values("t", "0:0.3:0.1") == [0, 0.1, 0.2, 0.3]
    assert sweep_values("t", "5:1:-2") == [5, 3, 1]
    assert sweep_values("t", "480, 500") == [480, 500]
    assert sweep_values("t", np.array([480, 500])) == [480, 500]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ("1:5", "cannot read '1:5'"),
        ("1:5:0", "cannot read '1:5:0'"),
        ("5:1:1", "cannot read '5:1:1'"),
        ("a", "cannot read 'a'"),
        ("nan", "nan is not a finite number"),
        ("0:1e12:1", "a sweep takes 1 to 5000 values"),
        ([], "a sweep takes 1 to 5000 values"),
        (["1"], "'1' is not a finite number"),
    ],
)
def test_a_faulty_range_is_refused(values, words):
    with pytest.raises(rm.InputError, match=f"^t: {words}"):
        sweep_values("t", values)
