"""Notices on how a table was read."""

from collections.abc import Iterable

from robustmix.errors import listed
from robustmix.formatting import exact
from robustmix.results.notice import Notice, NoticeCode, notice


def row_list(rows: Iterable[int]) -> str:
    """As in "row 4" or "rows 4, 9". A crossed table has several runs a row, so repeats are dropped."""
    distinct = dict.fromkeys(rows)
    return ("row " if len(distinct) == 1 else "rows ") + listed(distinct, 6)


def code_page_assumed(source: str, page: str) -> Notice:
    return notice(
        NoticeCode.CODE_PAGE_ASSUMED,
        f"{source} is not Unicode, so its letters were read as {page}. If a name looks wrong, set"
        " `encoding` under [table].",
    )


def rows_skipped(source: str, rows: Iterable[int]) -> Notice:
    return notice(
        NoticeCode.ROWS_SKIPPED, f"{source}: left out as notes or summaries: row {listed(sorted(rows), 6)}."
    )


def crossed_layout(source: str, runs_per_row: int) -> Notice:
    return notice(
        NoticeCode.CROSSED_LAYOUT,
        f"{source}: each row was read as {runs_per_row} runs, one for each column of results.",
    )


def percent_cells(name: str) -> Notice:
    return notice(
        NoticeCode.PERCENT_CELLS,
        f"{name} is written in percent, so 25% was read as 25. Give its limits in the study the same way.",
    )


def components_converted(total: float) -> Notice:
    unit = "percentages" if total > 1 else "fractions"
    return notice(
        NoticeCode.COMPONENTS_CONVERTED,
        f"The components sum to {exact(total)}, so they were read as {unit} of the total.",
    )


def components_rescaled(rows: Iterable[int], total: float, furthest: float) -> Notice:
    return notice(
        NoticeCode.COMPONENTS_RESCALED,
        f"The components in {row_list(rows)} do not sum exactly to {exact(total)} (furthest:"
        f" {exact(furthest)}). That looks like rounding, so they were rescaled.",
    )


def response_missing(name: str, rows: Iterable[int]) -> Notice:
    return notice(
        NoticeCode.RESPONSE_MISSING, f"{name} is missing in {row_list(rows)}: left out for {name} only."
    )


def binomial_percentages(name: str) -> Notice:
    return notice(
        NoticeCode.BINOMIAL_PERCENTAGES,
        f"{name} was read as percentages. Its target and results are proportions, from 0 to 1.",
    )


def binomial_counts(name: str) -> Notice:
    return notice(
        NoticeCode.BINOMIAL_COUNTS,
        f"{name} was read as counts of successes. Its target and results are proportions.",
    )
