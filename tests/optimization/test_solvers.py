"""The solvers' own arithmetic, and which of their failures cost only the proof."""

import math

import cvxpy as cp
import numpy as np
import pytest

from robustmix.optimization.problem import Problem
from robustmix.optimization.solvers import convex, proof, scaled, scip
from robustmix.optimization.solvers.lattice import rounded
from robustmix.optimization.solvers.scaled import Scaled
from robustmix.optimization.solvers.unsupported import UnsupportedError
from robustmix.results.wording.reasons import Obstacle
from robustmix.results.wording.recipe_notices import optimum_not_proven
from tests.support import best_of, lattice, noisy, study

MEAN = {"x1": 1, "x2": 2, "x3": 3}
CONVEX = study({"mean": MEAN, "dispersion": {"x1": 0, "x2": 1, "x3": 2}})
# A dosing step keeps a problem from cvxpy.
FOR_SCIP = study({"mean": MEAN, "dispersion": {"x1": 0, "x2": 1, "x3": 2}}, mixture={"step": 0.5})


def raising(error):
    def call(*_, **__):
        raise error

    return call


def test_scaled_arithmetic_agrees_with_plain_arithmetic():
    def formula(exp, log, a, b):
        return (a * b - 3e-9 * a) ** 2 / b + exp(a / 1e6) * log(b) - 2e-6 / (1 - b) + 1e4 * b

    on_scaled = scaled.operations(math.exp, math.log)
    # Floats stand in for a solver's expressions.
    value = formula(on_scaled.exp, on_scaled.log, Scaled(2e6, -5e5, 0.3), Scaled(1e-6, 4e-6, 0.8))
    expected = formula(math.exp, math.log, 2e6 - 5e5 * 0.3, 1e-6 + 4e-6 * 0.8)
    assert scaled.in_units(value, 7.0) == pytest.approx(expected / 7, rel=1e-12)


def test_rounding_gives_the_nearest_blend_in_whole_steps():
    candidates = lattice(4, 7)
    for blend in np.random.default_rng(0).dirichlet(np.ones(4), 50):
        nearest = candidates[((candidates - blend) ** 2).sum(axis=1).argmin()]
        assert rounded(blend, 7, np.zeros(4), np.ones(4)) / 7 == pytest.approx(nearest)


def test_data_that_overflow_in_cvxpy_leave_the_proof_to_scip(monkeypatch):
    # cvxpy 1.6 passes such data on to its solver, and newer versions refuse them with a ValueError.
    data_were_finite = []
    solved_to_optimality = convex._solved_to_optimality

    def recorded(program, deadline):
        is_solved = solved_to_optimality(program, deadline)
        data_were_finite.append(convex._has_finite_data(program))
        return is_solved

    monkeypatch.setattr(convex, "_solved_to_optimality", recorded)
    # The noise can transmit 1e120, and the objective's unit is the least variance, 1e-304.
    best = best_of(
        noisy({"mean": MEAN | {"x2:z1": 1e60}, "dispersion": {"x1": -700, "x2": -500, "x3": -600}})
    )
    assert (best.status, best.solver, best.blend["x1"]) == ("optimal", "scip", 1)
    assert data_were_finite == [False]


def test_a_failure_of_cvxpys_solver_leaves_the_proof_to_scip(monkeypatch):
    assert best_of(CONVEX).solver == "cvxpy"
    monkeypatch.setattr(cp.Problem, "solve", raising(cp.SolverError()))
    best = best_of(CONVEX)
    assert (best.status, best.solver, best.objective) == ("optimal", "scip", pytest.approx(1))


@pytest.mark.parametrize("error", [OverflowError, ZeroDivisionError])
def test_a_magnitude_beyond_floats_costs_only_the_proof(error, monkeypatch):
    monkeypatch.setattr(Problem, "expressions", raising(error()))  # in both solvers
    best = best_of(CONVEX)
    assert (best.status, best.objective) == ("feasible", pytest.approx(1))
    assert best.notices[-1] == optimum_not_proven(Obstacle.OVERFLOW, "")


def test_the_logarithm_of_a_constant_that_is_not_positive_is_unsupported():
    log = scaled.operations(cp.exp, cp.log).log
    for constant in (0.0, -1.0):
        with pytest.raises(UnsupportedError) as raised:
            log(constant)
        assert raised.value.obstacle == Obstacle.OVERFLOW


def test_an_error_of_scips_own_costs_only_the_proof(monkeypatch):
    options = proof._options
    monkeypatch.setattr(proof, "_options", lambda *arguments: options(*arguments) | {"limits/absgap": -1.0})
    best = best_of(FOR_SCIP)
    assert best.status == "feasible"
    assert best.notices[-1] == optimum_not_proven(
        Obstacle.NUMERICAL_TROUBLE, "SCIP: the value is invalid for the given parameter!"
    )


@pytest.mark.parametrize(
    ("content", "owner", "method"),
    [
        pytest.param(CONVEX, convex, "_expression", id="writing for cvxpy"),
        pytest.param(CONVEX, cp.Problem, "solve", id="solving with cvxpy"),
        pytest.param(FOR_SCIP, proof.Lifted, "row", id="writing for SCIP"),
        pytest.param(FOR_SCIP, scip, "solve", id="solving with SCIP"),
    ],
)
def test_an_unrelated_value_error_is_not_taken_for_a_solvers_limit(content, owner, method, monkeypatch):
    monkeypatch.setattr(owner, method, raising(ValueError("a fault")))
    with pytest.raises(ValueError, match=r"^a fault$"):
        best_of(content)
