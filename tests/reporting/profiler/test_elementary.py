"""The script's own arithmetic and formatting, against Python's."""

import numpy as np
import pytest
from scipy import special
from scipy.optimize import nnls

from robustmix import formatting
from robustmix.reporting.figure_json import to_json
from robustmix.reporting.profiler.tape import TAPE, Operation, Tape, is_positive, maximum, minimum


def test_erfc_and_its_inverse_keep_their_digits_far_into_the_tails(script):
    x = np.concatenate([np.linspace(-6, 26, 321), [1.9999999, 1e-12]])
    assert script("x => x.map(erfc)", x.tolist()) == pytest.approx(special.erfc(x), rel=1e-11, abs=0)
    y = np.concatenate([np.logspace(-300, 0, 61), np.linspace(0.01, 1.99, 100), 2 - np.logspace(-15, -3, 13)])
    assert script("y => y.map(erfcinv)", y.tolist()) == pytest.approx(
        special.erfcinv(y), rel=1e-11, abs=1e-15
    )


def test_the_script_takes_every_operation_that_a_tape_records(script):
    def formulas(a, b):
        functions = (TAPE.exp, TAPE.log, TAPE.expm1, TAPE.log1p, TAPE.erfc, TAPE.erfcinv)
        return [
            *(function(a) for function in functions),
            2 - a * b / (np.float64(3) * b + 1) + 1 / b,
            a**2 + b**-1.5,
            maximum(a, b) + 10 * minimum(a, 0.5),
            is_positive(a - b),
            TAPE.squared_distance([a, b, 2.0], [0.1, 0.2, 0.3]),
            7.0,
        ]

    tape = Tape()
    program = tape.program(formulas(*tape.inputs(2)))
    assert set(program["steps"][::4]) == set(Operation)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (19, 2)).tolist()  # more than two sets of lanes
    run = "(program, points) => new Program(program).run(asInputs(points), points.length)"
    found = np.array(script(run, to_json(program), points)).T
    assert found == pytest.approx(np.array([formulas(*point) for point in points]), rel=1e-12)


def test_numbers_are_written_as_in_the_rest_of_the_page(script):
    rng = np.random.default_rng(0)
    values = (rng.choice([-1, 1], 400) * 10 ** rng.uniform(-9, 12, 400)).tolist()
    values += [0.0, 4.125, 0.375, 2.675, 100.5, 101.5, -1e-4, 9.9996, 999.5]
    sds = (np.abs(values) * 10 ** rng.uniform(-6, 2, len(values))).tolist()
    found = script(
        "(values, sds) => values.map((each, i) => [number(each, 3), toSd(each, sds[i])])", values, sds
    )
    pairs = zip(values, sds, strict=True)
    assert found == [[formatting.number(value, 3), formatting.to_sd(value, sd)] for value, sd in pairs]
    chances = [0.0011, 0.071, 0.5, 0.995, 0.99999]
    expected = [">99.9%", *(formatting.percent(1 - chance) for chance in chances)]
    assert script("chances => chances.map(inSpecification)", [0.0009, *chances]) == expected


def test_amounts_add_up_and_each_is_rounded_up_or_down(script):
    shares = np.random.default_rng(0).dirichlet(np.full(7, 0.5), 200)
    texts = np.array(
        script("rows => rows.map(row => amountTexts(row, 300, 1))", shares.tolist()), dtype=float
    )
    assert texts.sum(axis=1) == pytest.approx(np.full(200, 300), abs=1e-9)
    assert np.abs(texts - 300 * shares).max() < 0.1


def test_an_amount_that_has_not_moved_keeps_its_text_unless_the_total_forbids(script):
    texts = "(shares, kept) => amountTexts(shares, 100, 0, kept)"
    assert script(texts, [0.204, 0.303, 0.493], []) == ["21", "30", "49"]
    assert script(texts, [0.204, 0.3031, 0.4929], ["20"]) == ["20", "31", "49"]
    assert script(texts, [0.205, 0.305, 0.49], ["21", "31"]) == ["21", "30", "49"]


@pytest.mark.parametrize(("size", "count"), [(2, 3), (3, 10), (6, 4), (12, 80), (25, 200)])
def test_the_distance_from_the_mixes_is_that_of_scipy(script, size, count):
    rng = np.random.default_rng(size)
    # Rounded, so that many columns are dependent, as the blends of a lattice are.
    tried = rng.multinomial(4, np.full(size, 1 / size), count) / 4
    columns = np.column_stack([tried, np.full(count, 100.0)])
    blends = np.vstack(
        [rng.dirichlet(np.full(size, 0.3), 30), rng.dirichlet(np.full(count, 0.2), 30) @ tried]
    )
    targets = np.column_stack([blends, np.full(60, 100.0)])
    distances = "(columns, targets) => targets.map(target => distanceFromMixes(columns, target, 0))"
    expected = [nnls(columns.T, target)[1] for target in targets]
    assert script(distances, columns.tolist(), targets.tolist()) == pytest.approx(expected, abs=1e-8)


def test_a_number_is_not_rounded_onto_a_limit_that_it_misses(script):
    shown = script(
        "values => values.map(value => clearOf([12], value, number(value, 3)))", [11.97, 11.9997, 12, 11.5]
    )
    assert shown == ["11.97", "11.9997", "12.0", "11.5"]
