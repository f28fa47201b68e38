"""How well a response's model fits its runs, as data and as warnings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.display import Block, Bullets, Displayed, Grid, Heading, Summary, fixed, number, p_phrase
from robustmix.errors import InputError, listed
from robustmix.jmmd import glm, inference
from robustmix.jmmd.families import get_family
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.inference import Test
from robustmix.jmmd.joint import Part
from robustmix.model.equations import Fitted
from robustmix.study import terms as vocabulary
from robustmix.study.layout import Layout
from robustmix.study.runs import Runs
from robustmix.study.study import Study
from robustmix.study.terms import CONSTANT, Term

if TYPE_CHECKING:
    import pandas as pd

SLIP = "Check it for a slip before you use any result"
LEVEL = 0.05  # of every test that raises a warning
_MOST_CELLS = 20_000_000  # runs × terms searched for an omission


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Displayed):
    """A response's fit statistics, tests and residuals. A test that the runs do not allow is None."""

    response: str
    n: int
    r_squared: float | None
    adjusted_r_squared: float | None
    predicted_r_squared: float | None
    lack_of_fit: Test | None
    dispersion_test: Test | None
    omitted_term: str | None
    omission_test: Test | None
    _runs: dict[str, Array]
    _fitted: Fitted
    _against: tuple[str, ...]
    _dispersion_selected: bool
    _gross: tuple[int, float] | None

    @property
    def dispersion_is_constant(self) -> bool:
        """Whether the fitted φ is the same in every run."""
        return bool(np.ptp(np.log(self._runs["dispersion"])) < 1e-9)

    def to_frame(self) -> pd.DataFrame:
        """Residuals and influence, one row a run."""
        import pandas as pd

        return pd.DataFrame(self._runs)

    def to_dict(self) -> dict[str, Any]:
        def test(value: Test | None) -> dict[str, Any]:
            return (
                dict(vars(value)) if value else dict.fromkeys(("statistic", "df", "df_residual", "p_value"))
            )

        return {
            "n": self.n,
            "r_squared": self.r_squared,
            "adjusted_r_squared": self.adjusted_r_squared,
            "predicted_r_squared": self.predicted_r_squared,
            "constant_dispersion": {
                "constant": self.dispersion_is_constant,
                "against": list(self._against),
                **test(self.dispersion_test),
            },
            "lack_of_fit": self.lack_of_fit and test(self.lack_of_fit),
            "omitted_term": self.omission_test and {"term": self.omitted_term, **test(self.omission_test)},
            "runs": {
                key: [value if math.isfinite(value) else None for value in values.tolist()]
                for key, values in self._runs.items()
            },
        }

    def findings(self) -> list[str]:
        """The fit's quality, in sentences."""
        values = (self.r_squared, self.adjusted_r_squared, self.predicted_r_squared)
        lack = self.lack_of_fit
        return [
            "R² {}, adjusted {}, predicted {} (all about the mean).".format(*(fixed(v, 3) for v in values)),
            self.dispersion_verdict(),
            (
                f"Lack of fit: {described(lack)}."
                if lack
                else (
                    "Lack of fit cannot be tested: that takes replicates that differ, and more distinct runs"
                    " than terms."
                )
            ),
        ]

    def dispersion_verdict(self) -> str:
        test, constant = self.dispersion_test, self.dispersion_is_constant
        model = "The dispersion is modelled as " + ("constant" if constant else "not constant")
        if test is None:
            return f"{model}. The residuals are too few, or too often zero, to test that."
        rejected = test.p_value < LEVEL
        verdict = "The data reject a constant one" if rejected else "The data do not reject a constant one"
        if rejected == constant:
            verdict = "But the" + verdict.removeprefix("The")
        caveat = (
            " The terms were selected, so this p-value is too small."
            if self._dispersion_selected and not constant
            else ""
        )
        return (
            f"{model}. {verdict} at the 5% level: {described(test)}, against"
            f" {listed(self._against, 6)}.{caveat}"
        )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        runs, found = self._runs, []
        if self._gross:
            index, distance = self._gross
            found.append(
                f"row {runs['row'][index]} ({runs['observed'][index]:g}) is {distance:.0f} SDs from what the"
                f" other runs suggest. {SLIP}: the models bend to it, which can change the recipe."
            )
        if self._fitted.exact:
            found.append(
                "the mean fits every run exactly, so there is no residual from which to estimate a"
                " dispersion. It is set at the level of rounding error, and real batches will vary more."
            )
        if self._fitted.mean.terms == (CONSTANT,):
            found.append("the mean model is a constant, so it gives every blend the same mean.")
        elif self.predicted_r_squared is not None and self.predicted_r_squared < 0:
            found.append(
                "the model predicts a left-out run worse than the plain average does (predicted R² "
                f"{self.predicted_r_squared:.2f}). Do not rely on its recipe without new runs."
            )
        if self.omission_test and self.omission_test.p_value < LEVEL:
            found.append(
                f"the residuals show a term that the mean model leaves out, {self.omitted_term} "
                f"({described(self.omission_test)}, allowing for the search). Consider adding it."
            )
        if self.lack_of_fit and self.lack_of_fit.p_value < LEVEL:
            found.append(
                "the mean model misses the runs by more than replicates differ (lack of fit:"
                f" {described(self.lack_of_fit)})."
            )
        if self.dispersion_is_constant and self.dispersion_test and self.dispersion_test.p_value < LEVEL:
            found.append(
                "the dispersion is modelled as constant, but the data reject that"
                f" ({described(self.dispersion_test)})."
            )
        far = -special.ndtri(LEVEL / 2 / self.n)
        for flagged, what in (
            (
                runs["leverage"] >= glm.FULL_LEVERAGE,
                "leverage 1, so the model follows whatever was measured there and cannot check it",
            ),
            (
                runs["cooks_distance"] > 1,
                "a Cook's distance above 1, so the coefficients lean heavily on what was measured there",
            ),
            (
                np.abs(runs["standardized_residual"]) > far,
                f"a standardised residual beyond ±{far:.1f}. Check the measurement",
            ),
        ):
            if flagged.any():
                rows = listed(runs["row"][flagged], 6)
                found.append((f"row {rows} has" if flagged.sum() == 1 else f"rows {rows} have") + f" {what}.")
        return tuple(f"{self.response}: {text}" for text in found)

    def summary(self) -> Summary:
        runs = self._runs
        worst = np.argsort(-np.nan_to_num(runs["cooks_distance"]), kind="stable")[:5]
        rows = [
            [str(runs["row"][i]), number(runs["observed"][i], 5), number(runs["fitted"][i], 5)]
            + [fixed(runs[key][i], 3) for key in ("standardized_residual", "leverage", "cooks_distance")]
            for i in worst
        ]
        blocks: list[Block] = [Heading(f"Diagnostics for {self.response}"), Bullets(self.findings())]
        header = ["row", "observed", "fitted", "std. residual", "leverage", "Cook's D"]
        return Summary.of([*blocks, Heading("The most influential runs"), Grid(header, rows)])


def described(test: Test) -> str:
    name = f"χ²({test.df})" if test.df_residual is None else f"F({test.df}, {test.df_residual})"
    return f"{name} = {number(test.statistic, 3)}, {p_phrase(test.p_value)}"


def diagnose(study: Study, layout: Layout, runs: Runs, name: str, fitted: Fitted) -> Diagnostics:
    response, observed = study.response[name], runs.responses[name]
    sample = Sample(observed.values, get_family(response.family, response.link_name), observed.trials)
    coded = runs.coded[observed.runs]
    part, eta = fitted.mean.part(coded), fitted.mean(coded)
    with np.errstate(all="ignore"):
        phi = np.exp(fitted.dispersion(coded))
        valid = sample.family.valid(eta, sample.family.link.inverse(eta)) & (phi > 0) & (phi < np.inf)
    if not valid.all():
        row = runs.rows[observed.runs[np.argmin(valid)]]
        raise InputError(
            f"its coefficients give no valid mean and dispersion at row {row}. Check them and the link."
        )
    mean = glm.mean_at(sample, part.design, eta, phi)
    # A shrunk model is never tested against its own terms, which the same residuals chose.
    is_shrunk = response.dispersion is None and study.selection.method == "auto"
    varying = fitted.dispersion.terms != (CONSTANT,) and not is_shrunk
    alternative = fitted.dispersion.terms if varying else _main_effects(layout)
    if is_shrunk and len(coded) >= 10 * (len(alternative) + math.comb(layout.size, 2)):
        alternative += tuple(term for term in vocabulary.scheffe(layout, "quadratic") if term.degree == 2)
    constant = inference.constant_dispersion(sample, part, vocabulary.columns(alternative, coded))
    if constant is None and not varying:
        alternative = tuple(vocabulary.scheffe(layout, "linear"))
        constant = inference.constant_dispersion(sample, part, vocabulary.columns(alternative, coded))
    plain = Part(vocabulary.columns(_main_effects(layout), coded), np.zeros(len(coded)))
    suspects = _suspects(layout, len(coded))
    omission = inference.strongest_omission(sample, mean, phi, vocabulary.columns(suspects, coded).T)
    groups = np.unique(coded.round(9), axis=0, return_inverse=True)[1].ravel()
    return Diagnostics(
        name,
        len(coded),
        *inference.r_squared(sample.y, mean),
        inference.lack_of_fit(sample, mean, phi, groups),
        constant,
        suspects[omission[0]].spell(layout) if omission else None,
        omission[1] if omission else None,
        {"row": np.array(runs.rows)[observed.runs], **inference.per_run(sample, mean, phi)},
        fitted,
        tuple(term.spell(layout) for term in alternative if term != CONSTANT) if constant else (),
        response.dispersion is None and not is_shrunk,
        inference.gross_error(sample, part) or inference.gross_error(sample, plain),
    )


def _main_effects(layout: Layout) -> tuple[Term, ...]:
    return (*vocabulary.scheffe(layout, "linear"), *vocabulary.process_terms(layout, "linear")[1:])


def _suspects(layout: Layout, runs: int) -> list[Term]:
    """The terms to look for in the residuals: the richest family of them that is quick to search."""
    for blend, process in (("cubic", "quadratic"), ("quadratic", "quadratic"), ("quadratic", "linear")):
        try:
            parts = [CONSTANT, *vocabulary.scheffe(layout, blend)], vocabulary.process_terms(layout, process)
            if len(parts[0]) * len(parts[1]) * runs <= _MOST_CELLS:
                return vocabulary.in_search_order(vocabulary.crossed(*parts), layout)
        except InputError:
            continue
    return list(_main_effects(layout))
