"""What each column of an unknown table probably is."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from robustmix.arrays import Array
from robustmix.tables.headers import key
from robustmix.tables.numbers import is_number, is_text
from robustmix.tables.table import Table

_BOOKKEEPING = re.compile(
    r"|(run|std|standard|sample|trial|exp|experiment|test|obs|row|blend|mix|mixture|pt|point|space|build|design)?(order|no|nr|number|num|id|type)?|n|index|unnamed[0-9]*|rep|replicate|pattern|comments?|notes?|remarks?|date|total|sum"
)
_BLOCKS = re.compile(r"blocks?|day|batch|lot|wp|wholeplots?|plot|operator|shift")
_MOST_FOR_SUBSETS = 15


@dataclass(frozen=True)
class Column:
    """`values` is None unless the column is mostly numbers."""

    index: int
    name: str
    values: Array | None
    levels: int

    @property
    def is_bookkeeping(self) -> bool:
        """A run order, an identifier or a comment, by its name or because it counts the rows."""
        counts = (
            self.values is not None
            and len(self.values) > 7
            and np.array_equal(np.sort(self.values), np.arange(1, len(self.values) + 1))
        )
        return bool(counts or _BOOKKEEPING.fullmatch(key(self.name)))

    @property
    def is_block(self) -> bool:
        return bool(_BLOCKS.fullmatch(key(self.name)))


def columns_of(table: Table) -> list[Column]:
    columns = []
    for index, (name, cells) in enumerate(zip(table.names, table.cells, strict=True)):
        is_numeric = name and sum(map(is_number, cells[:1000])) > sum(map(is_text, cells[:1000]))
        is_skipped = _BOOKKEEPING.fullmatch(key(name)) and any(map(is_text, cells))
        values = table.numbers(index) if is_numeric and not is_skipped else None
        levels = (
            len({str(cell) for cell in cells if cell is not None})
            if values is None
            else len(np.unique(values[~np.isnan(values)]))
        )
        columns.append(Column(index, name, values, levels))
    return columns


def constant_sum(columns: list[Column]) -> list[Column]:
    """The columns that vary and yet sum to a constant, but for rounding and a few slips. None may."""
    usable = [
        c
        for c in columns
        if c.values is not None
        and c.levels > 1
        and np.nanmin(c.values) >= 0
        and np.isnan(c.values).mean() < 0.2
    ]
    if len(usable) < 2:
        return []
    values = np.nan_to_num(np.column_stack([column.values for column in usable if column.values is not None]))
    values, count = values[:: len(values) // 500 + 1], len(usable)
    if count <= _MOST_FOR_SUBSETS:
        subsets = np.array(list(product((0, 1), repeat=count)))
    else:  # neighbours only
        subsets = np.array(
            [
                [a <= k < b for k in range(count)]
                for a in range(count)
                for b in range(a + 2, min(a + 51, count + 1))
            ],
            int,
        )
    subsets = subsets[subsets.sum(axis=1) > 1]
    unexplained = np.einsum("ij,ij->i", subsets @ np.cov(values.T), subsets) / (
        subsets @ values.var(axis=0, ddof=1) + 1e-300
    )
    subsets = subsets[np.argsort(unexplained, kind="stable")[:200]]
    sums = values @ subsets.T
    middle = np.median(sums, axis=0)
    off = np.quantile(np.abs(sums - middle), 0.85, axis=0)
    # The sum must be far steadier than its steadiest part, or a large column could hide any small one.
    steadiest = np.where(subsets, values.std(axis=0), np.inf).min(axis=1)
    fits = (middle > 0) & (off <= 0.0201 * middle) & (off <= 0.2 * steadiest)
    if not fits.any():
        return []
    best = min(np.flatnonzero(fits), key=lambda k: (round(off[k] / middle[k], 4), -subsets[k].sum()))
    return [column for column, is_in in zip(usable, subsets[best], strict=True) if is_in]


def round_total(sums: Array) -> float:
    """The shortest number that the rows' sums are roundings of."""
    middle = float(np.median(sums))
    spread = float(np.quantile(np.abs(sums - middle), 0.95)) + 1e-9 * middle
    for total in (1.0, 100.0):
        if abs(middle / total - 1) <= 0.0101:
            return total
    return next(
        short for digits in range(1, 12) if abs((short := float(f"{middle:.{digits}g}")) - middle) <= spread
    )


def looks_set(column: Column, runs: int) -> bool:
    """Whether a column is complete, with the few levels of a variable that was set, or tight
    clusters about them.
    """
    if column.values is None or np.isnan(column.values).any():
        return column.values is None and 1 < column.levels <= min(7, runs / 3)
    gaps = np.diff(np.sort(column.values)) / (np.ptp(column.values) or 1)
    cuts = np.flatnonzero(gaps > 0.25)
    is_clustered = gaps[cuts].sum() > 0.55 and np.diff([-1, *cuts, runs - 1]).min() >= max(runs / 6, 3)
    return bool(1 < column.levels <= min(7, runs / 3) or is_clustered)


def is_confounded(block: list[str | None], factor: Array) -> bool:
    """Whether a factor changes only from block to block."""
    return len(set(zip(block, factor.tolist(), strict=True))) == len(set(block))
