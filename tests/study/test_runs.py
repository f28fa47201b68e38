import numpy as np
import pytest

import robustmix as rm
from tests.support import X, bread, codes, crossed, shared, study

LINEAR = study({"mean": "linear", "dispersion": "constant"})


def test_a_missing_column_is_named_with_the_nearest():
    with pytest.raises(rm.InputError, match=r"no column 'x2'.*Did you mean 'x22'"):
        rm.fit(LINEAR, bread().rename(columns={"x2": "x22"}))


def test_a_row_that_does_not_sum_is_named_with_its_sum(tmp_path):
    frame = bread()
    frame.loc[4, "x2"] = 0.87
    frame.to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(rm.InputError, match=r"d\.csv, row 6 \(run 5\): the components sum to 1\.12, not 1"):
        rm.fit(LINEAR, tmp_path / "d.csv")


@pytest.mark.parametrize("digits", [2, 3])
def test_rounded_blends_are_rescaled_with_a_note(digits):
    frame = crossed().assign(y=np.arange(10.0) ** 2)
    exact = rm.fit(LINEAR, frame)
    rounded = rm.fit(LINEAR, frame.round(digits))
    assert rm.NoticeCode.COMPONENTS_RESCALED in codes(rounded)
    assert rm.NoticeCode.COMPONENTS_RESCALED not in codes(exact)
    assert rounded.runs.coded.sum(axis=1) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("y", "n.d.", "'n.d.' is not"), ("x1", None, "empty"), ("x3", -0.5, "negative"), ("y", "inf", "'inf'")],
)
def test_a_bad_cell_is_named(name, value, words):
    frame = bread().astype(object)
    frame.loc[2, name] = value
    with pytest.raises(rm.InputError, match=f"row 3, column '{name}': .*{words}"):
        rm.fit(LINEAR, frame)


def test_a_missing_response_is_dropped_for_that_response_alone():
    frame = bread().assign(w=lambda f: f.y.where(f.index > 2))
    content = {**LINEAR, "response": dict.fromkeys(("y", "w"), LINEAR["response"]["y"])}
    model = rm.fit(content, frame)
    assert [part["n"] for part in model.to_dict()["responses"].values()] == [90, 87]
    (notice,) = (each for each in model.notices if each.code == rm.NoticeCode.RESPONSE_MISSING)
    assert "w is missing in rows 1, 2, 3:" in notice.text


def test_too_few_runs():
    with pytest.raises(rm.InputError, match=r"too few runs: there are 6.*at least 7"):
        rm.fit(study({"mean": "quadratic"}), crossed(2).assign(y=np.arange(6.0)))


def test_aliased_terms_are_named():
    with pytest.raises(rm.InputError, match=r"aliased.*z1 is a combination of x1:z1, x2:z1, x3:z1"):
        rm.fit(study({"mean": [*X, "x1:z1", "x2:z1", "x3:z1", "z1"]}, noise={"z1": {}}), bread())


def test_five_blends_cannot_carry_the_full_quadratic():
    with pytest.raises(rm.InputError, match=r"aliased.*x\d:x\d is a combination"):
        rm.fit(study({"mean": "quadratic"}), shared("data/vinyl.csv"))


def test_without_data_every_model_needs_coefficients():
    with pytest.raises(rm.InputError, match="fitting its dispersion needs data"):
        rm.fit(study({"mean": {"x1": 1, "x2": 2, "x3": 3}}))


@pytest.mark.parametrize(
    ("response", "words"),
    [
        ({"family": "gamma"}, "row 1, column 'y': a gamma response must be above 0"),
        ({"family": "binomial", "trials": 5}, "row 7, column 'y': 6 successes in 5"),
    ],
)
def test_a_response_outside_its_family_is_named(response, words):
    with pytest.raises(rm.InputError, match=words):
        rm.fit(study(response), crossed().assign(y=np.arange(10.0)))
