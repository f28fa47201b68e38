"""What a fit leaves behind for one response."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.jmmd.batches import BatchVariance
from robustmix.jmmd.families import Family
from robustmix.jmmd.inference import equality_test, wald_p_values
from robustmix.jmmd.joint import LinearPredictor
from robustmix.moments.correction import Correction, Doubt
from robustmix.results.evidence import Evidence
from robustmix.results.fits import CoefficientTable, CoefficientTables, HypothesisTest, TermSelection
from robustmix.study.layout import Layout
from robustmix.study.terms import Term, columns, scheffe


@dataclass(frozen=True, eq=False)
class Equation:
    """A linear predictor. Coefficients that were given, not fitted, have no covariance.

    `df` is the degrees of freedom of its t tests, or None where the reference is the normal.
    If it `is_posterior`, the coefficients are posterior means, and the covariance is the posterior's. Such
    terms may be aliased at the runs. Only a mean has a `correction`.

    Under random blocks, a listed mean has Satterthwaite's degrees of freedom for each term in `term_df`. Its
    `df` is then the least of those, rounded down. That serves joint tests, and any term whose own is NaN.
    """

    terms: tuple[Term, ...]
    coefficients: Array
    covariance: Array | None = None
    df: int | None = None
    is_posterior: bool = False
    correction: Correction | None = None
    term_df: Array | None = None

    def __post_init__(self) -> None:
        for values in (self.coefficients, self.covariance, self.term_df):
            if values is not None:
                values.flags.writeable = False

    def __call__(self, coded: Array) -> Array:
        polynomial = columns(self.terms, coded) @ self.coefficients
        return polynomial if self.correction is None else polynomial + self.correction(coded)

    def linear_predictor(self, coded: Array) -> LinearPredictor:
        """The columns that were fitted, and the offset that was given."""
        if self.covariance is None:
            return LinearPredictor(np.empty((len(coded), 0)), self(coded))
        return LinearPredictor(columns(self.terms, coded), np.zeros(len(coded)))

    def linear_test(self, layout: Layout) -> HypothesisTest | None:
        """One test that the linear blending coefficients are equal.

        Testing each against zero means nothing.
        """
        linear = scheffe(layout, "linear")
        if self.covariance is None or not set(linear) <= set(self.terms):
            return None
        at = [self.terms.index(term) for term in linear]
        try:
            return equality_test(self.coefficients[at], self.covariance[np.ix_(at, at)], self.df)
        except np.linalg.LinAlgError:  # a fit with no residual has a singular covariance
            return None

    def by_term(self, layout: Layout, values: Array) -> dict[str, float]:
        """One value for each term, under the term's name."""
        return {term.spell(layout): value for term, value in zip(self.terms, values.tolist(), strict=True)}

    def table(
        self,
        layout: Layout,
        *,
        tests: bool = True,
        signs: bool = True,
        inclusion: Mapping[str, float] | None = None,
    ) -> CoefficientTable:
        """The Wald table, or the posterior's summary. `inclusion` omits the terms that are always in."""
        table = self._wald_table(layout, tests=tests)
        if not self.is_posterior:
            return table
        table = table.replace(is_posterior=True, posterior_sds=dict(table.std_errors))
        if not signs:
            return table
        active = {term: (inclusion or {}).get(term, 1.0) for term in table.coefficients}
        table = table.replace(
            chance_sign={term: min(1 - tails / 2, active[term]) for term, tails in table.p_values.items()},
        )
        return table if inclusion is None else table.replace(chance_active=active)

    def _wald_table(self, layout: Layout, *, tests: bool) -> CoefficientTable:
        """The Wald table. Without `tests`, as for a fit with no residual, it has no t and p."""
        table = CoefficientTable(
            coefficients=self.by_term(layout, self.coefficients),
            std_errors={},
            t_values={},
            p_values={},
            df=self.df,
            linear_test=None,
        )
        if self.covariance is None:
            return table
        std_errors = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        table = table.replace(std_errors=self.by_term(layout, std_errors))
        if not (tests and std_errors.all()):
            return table
        t_values = self.coefficients / std_errors
        p_values = wald_p_values(t_values, self.df)
        if self.term_df is not None:
            own_p_values = 2 * special.stdtr(self.term_df, -np.abs(t_values))
            p_values = np.where(np.isnan(self.term_df), p_values, own_p_values)
            by_term = self.by_term(layout, self.term_df)
            table = table.replace(term_df={term: df for term, df in by_term.items() if not math.isnan(df)})
        return table.replace(
            t_values=self.by_term(layout, t_values),
            p_values=self.by_term(layout, p_values),
            linear_test=self.linear_test(layout),
        )


class DispersionPosterior(NamedTuple):
    """A normal over the coefficients of every term that log φ may have: mean + root·(standard normals)."""

    terms: tuple[Term, ...]
    mean: Array
    root: Array


@dataclass(frozen=True, eq=False)
class Fitted:
    """One response's two equations.

    Attributes
    ----------
    family
        With its link.
    selection
        How the terms were chosen, if any were.
    exact
        Whether the mean leaves no residual.
    doubt
        The posterior's, where `auto` selected the mean and the model file is not of version 1.
    dispersion_posterior
        With `doubt`, if the dispersion was shrunk. Its equation is the posterior mean of φ, condensed.
    leverages
        With `doubt`: how far the fitted mean follows each run, the diagonal of its smoother matrix. That
        includes what the run's batches take of it.
    family_was_chosen
        Whether the study named no family, and the evidence decided it.
    never_negative
        Whether a mean below zero is impossible, though the link allows it.
    log_scale_ran_away
        Whether the runs favour the log scale, but it was given up. A model file has only the notice.
    abandoned
        Dispersion terms that were chosen, but had no finite fit. A model file does not keep them.
    aliased
        Groups of the mean's terms that share an effect, as the runs cannot tell them apart. Nor these.
    evidence
        That which a model file held. `Model.evidence` works it out where there is none.
    batch_variances
        By random block, in the study's order. The equations are of a batch whose effect is zero.
    """

    mean: Equation
    dispersion: Equation
    family: Family
    selection: TermSelection | None = None
    exact: bool = False
    doubt: Doubt | None = None
    dispersion_posterior: DispersionPosterior | None = None
    leverages: Array | None = None
    family_was_chosen: bool = False
    never_negative: bool = False
    log_scale_ran_away: bool = False
    abandoned: tuple[Term, ...] = ()
    aliased: tuple[tuple[Term, ...], ...] = ()
    evidence: Evidence | None = None
    batch_variances: Mapping[str, BatchVariance] = field(default_factory=dict)

    @property
    def batch_estimates(self) -> Array:
        """The estimate of each random block's variance, in the study's order."""
        return np.array([variance.estimate for variance in self.batch_variances.values()])

    @property
    def is_estimated(self) -> bool:
        """Whether any coefficient or batch variance was estimated, and not given."""
        has_batch_doubt = any(variance.quantiles is not None for variance in self.batch_variances.values())
        return self.mean.covariance is not None or self.dispersion.covariance is not None or has_batch_doubt

    @property
    def error_df(self) -> int | None:
        """The degrees of freedom of `mean_se`. None stands for the normal, which a posterior is."""
        return self.mean.df if self.doubt is None and self.mean.df else None

    @property
    def mean_doubt(self) -> Doubt | None:
        """The posterior's doubt, or else that of the estimates. Coefficients that were given have none."""
        if self.doubt is not None or self.mean.covariance is None:
            return self.doubt
        return Doubt.of_covariance(self.mean.terms, self.mean.covariance)

    def tables(self, layout: Layout, *, as_selected: bool = False) -> CoefficientTables:
        """Only terms that are `as_selected`, and not rewritten in a form, have a chance of being active."""
        shrinkage = self.selection.shrinkage if self.selection and as_selected else None
        inclusion = shrinkage.inclusion if shrinkage else None
        return CoefficientTables(
            mean=self.mean.table(layout, tests=not self.exact, inclusion=inclusion),
            # A shrunk dispersion's coefficients are those of log E[φ], which bends up where log φ is unsure.
            # Their signs are not those of the true coefficients' posterior means.
            dispersion=self.dispersion.table(layout, tests=not self.exact, signs=False),
        )
