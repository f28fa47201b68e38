"""The Monte Carlo study of Pinto and Pereira: its truth, its designs and the rates that they report."""

from itertools import combinations
from typing import Any

from robustmix.results.simulation import SelectionRates
from robustmix.study.study import Study

SIZES = (28, 56, 98, 154)

# For each pair of criteria, at each size, in thousandths: the correct models, then the type 1 models.
REPORTED = {
    ("r2", "aicc"): ((317, 398, 410, 405), (427, 528, 504, 501)),
    ("r2_sqrt_n", "aicc"): ((384, 377, 363, 385), (177, 547, 579, 525)),
    ("r2_log_n", "aicc"): ((284, 389, 412, 431), (412, 543, 503, 479)),
    ("eaic", "aicc"): ((377, 467, 474, 461), (262, 459, 433, 447)),
    ("r2", "r2"): ((414, 491, 528, 513), (331, 425, 398, 422)),
    ("r2_log_n", "r2"): ((487, 549, 556, 539), (62, 325, 367, 383)),
    ("eaic", "r2"): ((373, 478, 510, 521), (331, 432, 424, 408)),
    ("r2", "r2_sqrt_n"): ((366, 514, 510, 496), (190, 359, 409, 415)),
    ("r2_log_n", "r2_sqrt_n"): ((271, 465, 445, 485), (333, 425, 489, 454)),
    ("eaic", "r2_sqrt_n"): ((288, 534, 572, 530), (66, 200, 328, 407)),
    ("r2", "r2_log_n"): ((318, 408, 494, 486), (240, 490, 448, 464)),
    ("r2_log_n", "r2_log_n"): ((227, 417, 473, 473), (199, 451, 452, 453)),
    ("eaic", "r2_log_n"): ((348, 492, 495, 495), (300, 414, 436, 442)),
    ("r2_sqrt_n", "r2"): ((218, 584, 573, 532), (36, 217, 343, 394)),
    ("r2_sqrt_n", "r2_sqrt_n"): ((320, 477, 485, 511), (266, 406, 446, 424)),
    ("r2_sqrt_n", "r2_log_n"): ((283, 445, 479, 479), (176, 411, 441, 441)),
}


def truth() -> Study:
    """The dispersion has the x3 term that the paper's parameters list and its equation omits.

    The paper does not list its candidates. These are the quadratic blending terms crossed with z.
    """
    mean = {"x1": 15, "x2": 15, "x3": 10, "x1:x3": 35, "x3:z": 25}
    dispersion = {"x1": 0.4, "x2": 0.5, "x3": 0.5, "x1:x3": 3.5}
    content = {
        "mixture": {"components": ["x1", "x2", "x3"]},
        "process": {"z": {"low": -1, "high": 1}},
        "response": {"y": {"mean": mean, "dispersion": dispersion}},
        "selection": {"method": "stepwise", "mixture": "quadratic", "process": "linear"},
    }
    return Study.from_dict(content)


def design(size: int) -> list[dict[str, Any]]:
    """The simplex-centroid design crossed with z = ±1, repeated to this size."""
    names = ("x1", "x2", "x3")
    blends = []
    for count in (1, 2, 3):
        for used in combinations(names, count):
            blends.append({name: (name in used) / count for name in names})
    replicate = [blend | {"z": z} for z in (-1, 1) for blend in blends]
    return replicate * (size // len(replicate))


def reported(mean_criterion: str, dispersion_criterion: str, size: int) -> SelectionRates:
    """The paper's rates. A model is of type 2 if it is neither correct nor of type 1."""
    correct_by_size, type_1_by_size = REPORTED[mean_criterion, dispersion_criterion]
    correct = correct_by_size[SIZES.index(size)]
    type_1 = type_1_by_size[SIZES.index(size)]
    type_2 = 1000 - correct - type_1
    return SelectionRates(correct=correct / 1000, type_1=type_1 / 1000, type_2=type_2 / 1000)
