"""Moving one component keeps the total, the locks, the bounds and the others' ratios."""

import numpy as np
import pytest

MOVE = """cases => cases.map(({components, blend, locks, moved, steps, wanted, direction}) =>
    new Path(components, blend, locks, moved, steps).nearest(wanted, direction))"""
ROUNDING = 1e-9


def component(lower=0.0, upper=1.0, least=None):
    return {"lower": lower, "upper": upper, "least": least or lower, "isOptional": least is not None}


def random_case(rng, steps):
    """A blend with some zeros, and bounds about it that it often rests on."""
    size = int(rng.choice([2, 3, 5, 12, 25]))
    shares = rng.dirichlet(np.ones(size)) * (rng.random(size) < 0.8) + 1e-3 * np.eye(size)[0]
    blend = rng.multinomial(steps, shares / shares.sum()) / steps if steps else shares / shares.sum()
    components = []
    for amount in blend.tolist():
        lower = amount * rng.choice([0, rng.random(), 1])
        upper = amount + (1 - amount) * rng.choice([0, 0.3 * rng.random(), 1])
        is_optional = rng.random() < 0.25
        least = lower or (amount or upper) / 2
        components.append(component(0.0, upper, least) if is_optional else component(lower, upper))
    return {
        "components": components,
        "blend": blend.tolist(),
        "locks": (rng.random(size) < 0.2).tolist(),
        "moved": int(rng.integers(size)),
        "steps": steps,
        "wanted": float(rng.choice([rng.uniform(-0.1, 1.1), rng.uniform(0, 2 / size)])),
        "direction": 0,
    }


def limits_of(case):
    """The least and the most that each component may have after the move, other than an optional one's 0."""
    blend = np.array(case["blend"])
    least, upper, is_optional = (
        np.array([each[key] for each in case["components"]]) for key in ("least", "upper", "isOptional")
    )
    stays = np.array(case["locks"]) | (is_optional & (blend == 0))
    stays[case["moved"]] = False
    return np.where(stays, blend, least), np.where(stays, blend, upper)


def moves(script, steps):
    rng = np.random.default_rng(steps)
    cases = [random_case(rng, steps) for _ in range(1000)]
    return list(zip(cases, script(MOVE, cases), strict=True))


@pytest.mark.parametrize("steps", [0, 200])
def test_a_move_ends_at_the_nearest_blend_that_the_locks_and_bounds_allow(script, steps):
    obstacles = set()
    for case, result in moves(script, steps):
        after = np.array(result["blend"])
        moved = case["moved"]
        lowest, highest = limits_of(case)
        if steps:
            assert after * steps == pytest.approx(np.round(after * steps), abs=ROUNDING)
            lowest = np.ceil(lowest * steps - ROUNDING) / steps
            highest = np.floor(highest * steps + ROUNDING) / steps
        assert after.sum() == pytest.approx(1, abs=ROUNDING)
        is_other = np.arange(len(after)) != moved
        assert ((after > lowest - ROUNDING) & (after < highest + ROUNDING))[is_other].all()

        low = max(lowest[moved], 1 - highest[is_other].sum())
        high = min(highest[moved], 1 - lowest[is_other].sum())
        wanted = round(case["wanted"] * steps) / steps if steps else case["wanted"]
        allowed = [min(max(wanted, low), high)] if low < high + ROUNDING else []
        if case["components"][moved]["isOptional"] and highest[is_other].sum() > 1 - ROUNDING:
            allowed.append(0.0)
        nearest = min(allowed, key=lambda each: abs(each - case["wanted"]))
        assert after[moved] == pytest.approx(nearest, abs=ROUNDING)
        assert (result["obstacle"] is None) == (abs(nearest - case["wanted"]) < ROUNDING)
        obstacles.add(result["obstacle"])
    assert obstacles >= {"maximum", "minimum", "gap", "othersAtLeast", "othersAtMost"}
    assert ("step" in obstacles) == bool(steps)


def test_the_others_are_scaled_by_one_factor_and_then_stopped_at_their_bounds(script):
    checked = 0
    for case, result in moves(script, 0):
        before = np.array(case["blend"])
        after = np.array(result["blend"])
        lowest, highest = limits_of(case)
        is_other = np.arange(len(after)) != case["moved"]
        is_free = is_other & (before > 0) & (after > lowest + ROUNDING) & (after < highest - ROUNDING)
        if is_free.any():
            factor = (after[is_free] / before[is_free])[0]
            assert after[is_other] == pytest.approx(
                np.clip(factor * before, lowest, highest)[is_other], abs=1e-8
            )
            checked += 1
    assert checked > 300


@pytest.mark.parametrize(
    ("components", "blend", "wanted", "direction", "expected"),
    [
        # Those at zero share by their upper bounds, but only what the rest cannot take.
        ([component(), component(upper=0.2), component(upper=0.6)], [1, 0, 0], 0.6, 0, [0.6, 0.1, 0.3]),
        ([component(), component(upper=0.3), component()], [0.8, 0.2, 0], 0.5, 0, [0.5, 0.3, 0.2]),
        # A key press crosses an optional component's gap, either way.
        ([component(least=0.2), component()], [0, 1], 0.01, 1, [0.2, 0.8]),
        ([component(least=0.2), component()], [0.2, 0.8], 0.19, -1, [0, 1]),
        # Today's recipe may be beyond a bound. It is not forced back, and goes no further.
        ([component(), component(upper=0.3), component()], [0.4, 0.5, 0.1], 0.3, 0, [0.3, 0.5, 0.2]),
    ],
)
def test_awkward_moves(script, components, blend, wanted, direction, expected):
    case = {"components": components, "blend": blend, "locks": [], "moved": 0, "steps": 0}
    (result,) = script(MOVE, [case | {"wanted": wanted, "direction": direction}])
    assert result["blend"] == pytest.approx(expected)
