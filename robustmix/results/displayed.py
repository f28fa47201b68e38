"""How a result shows itself, without knowing its own wording."""

from collections.abc import Callable
from typing import Any, ClassVar, Self


class Summary(str):
    """A result in words: text that prints as it is, and shows as tables in a notebook.

    Attributes
    ----------
    html : str
        The same as HTML, with the user's text escaped.

    Examples
    --------
    >>> import robustmix as rm
    >>> summary = rm.optimize("examples/bread/published.toml").summary()
    >>> summary.splitlines()[0]
    'Moderate evidence'
    """

    html: str

    def __new__(cls, text: str, html: str = "") -> Self:
        summary = super().__new__(cls, text)
        summary.html = html
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


class Displayed:
    """A result that shows its summary in a terminal and in a notebook."""

    # The wording is in `presentation`, which imports every result. So that no import has to run the other
    # way, `robustmix/__init__.py` puts its function here.
    _summarise: ClassVar[Callable[[Any, bool], Summary]]

    def summary(self, *, warnings: bool = True) -> Summary:
        """The result as sentences and tables.

        Parameters
        ----------
        warnings : bool, default True
            Whether a recommendation, sweep, window, design or confirmation ends with its warnings.

        Returns
        -------
        Summary
            What the command prints.

        Examples
        --------
        >>> import robustmix as rm
        >>> "Status: optimal" in rm.optimize("examples/bread/published.toml").summary(warnings=False)
        True
        """
        return Displayed._summarise(self, warnings)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html
