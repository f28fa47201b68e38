"""How far the runs support a response's model."""

from typing import Literal

from robustmix.results.record import Record


class Evidence(Record):
    """A plain verdict on one response's model, from runs that were left out of its fit.

    Attributes
    ----------
    verdict : {'strong', 'moderate', 'weak', 'none', 'unchecked'}
        "none" means that the model predicts a new run no better than the runs' average does. "unchecked"
        means that there are no runs to check it by, or too few.
    predicted_r_squared : float or None
        The share of the variation in left-out runs that the model predicts.
    left_out_error : float or None
        The root mean square of its misses at those runs, in the response's units.
    runs : int
        The runs that measured the response.

    Examples
    --------
    >>> import robustmix as rm
    >>> rm.optimize("examples/bread/published.toml").evidence["volume"].runs
    90
    """

    verdict: Literal["strong", "moderate", "weak", "none", "unchecked"]
    predicted_r_squared: float | None
    left_out_error: float | None
    runs: int
