"""Predicted moments, as numbers and as formulas."""

from robustmix.formatting import number
from robustmix.moments.expressions import Moments, rounded
from robustmix.presentation.elements import Element, Heading, TextTable
from robustmix.results.prediction import Prediction, predicted


def prediction_elements(prediction: Prediction) -> list[Element]:
    header = ["row"]
    for name in prediction.mean:
        header += [f"{name} mean", f"{name} variance", f"{name} SD"]
    rows = []
    for index, row in enumerate(prediction.rows):
        cells = [str(row)]
        for name in prediction.mean:
            moments = predicted(prediction.mean[name][index], prediction.variance[name][index])
            cells += [number(moments.mean, 5), number(moments.variance, 5), number(moments.sd, 5)]
        rows.append(cells)
    return [TextTable(header, rows)]


def moments_elements(moments: Moments) -> list[Element]:
    return [
        Heading(f"E({moments.response})"),
        str(rounded(moments.mean, 6)),
        Heading(f"Var({moments.response})"),
        str(rounded(moments.variance, 6)),
    ]
