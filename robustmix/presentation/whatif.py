"""A what-if sweep, as a table with notes."""

from collections.abc import Iterator
from itertools import pairwise

from robustmix.errors import listed
from robustmix.formatting import number, percent, to_sd
from robustmix.optimization.aims import main_response
from robustmix.optimization.whatifs import Front, Traded, WhatIf, WhatIfRow
from robustmix.presentation.data_read import read_elements
from robustmix.presentation.elements import Bullets, Element, TextTable
from robustmix.presentation.evidence import trust_elements, trust_in_recipe
from robustmix.presentation.recipes import (
    TWO_PARTS,
    amounts,
    attainable_sentence,
    format_setting,
    label_with_unit,
    left_out,
    left_out_sentence,
)
from robustmix.presentation.recommendation import charge_sentence
from robustmix.results.wording.recipe_notices import sweep_point
from robustmix.study.study import Study

_MOST_RANGES = 3
_SAMPLED_ROWS = 20  # whose SDs set a column's digits


def whatif_elements(sweep: WhatIf) -> list[Element]:
    doubted = doubted_responses(sweep)
    header = _header(sweep, doubted)
    rows = []
    for row, shown in zip(sweep, sweep_amounts(sweep), strict=True):
        values = row.vary.values()
        cells = [number(value) if isinstance(sweep, Front) else f"{value:z.6g}" for value in values]
        cells.append(row.status.value)
        if shown is not None:
            cells += shown + _result_cells(sweep, row, doubted)
        padded = cells + [""] * len(header)
        rows.append(padded[: len(header)])
    study = sweep[0].study
    unused = left_out(study, [row.blend for row in sweep if row.blend])
    hidden = [len(sweep[0].vary) + 1 + list(study.mixture.components).index(name) for name in unused]
    shown_columns = [index for index in range(len(header)) if index not in hidden]
    header, *rows = ([cells[index] for index in shown_columns] for cells in (header, *rows))
    return [
        *trust_elements(trust_in_recipe(sweep[0]), brief=True),
        *read_elements(sweep.data_read),
        *([_what_is_traded(sweep)] if isinstance(sweep, Front) else []),
        TextTable(header, rows, text_columns=0),
        Bullets([*left_out_sentence(study, unused), *_notes(sweep, doubted)]),
    ]


def traded_label(study: Study, traded: Traded) -> str:
    if traded.kind == "cost":
        return "cost per unit of blend"
    return label_with_unit(study, traded.name, {"mean": "mean ", "sd": "SD of "}.get(traded.kind, ""))


def _what_is_traded(front: Front) -> str:
    first, second = (f"{'lower' if each.sign > 0 else 'higher'} {each.key}" for each in front.traded)
    if len(front) == 1:
        return f"There is no trade-off: one recipe is best both for a {first} and for a {second}."
    return (
        f"Each row is the best for a {first} that its {front.traded[1].key} allows, within the study's"
        f" other rules. Going down buys a {second}."
    )


def _front_notes(front: Front) -> Iterator[str]:
    study = front[0].study
    for each in front.traded:
        if each.kind in ("mean", "property"):
            other = f"{each.key}:{'max' if each.sign > 0 else 'min'}"
            label = study.label(each.name)
            yield f"Any target for {label} is set aside. For its other direction, write {other}."
    if doubted_responses(front) and study.optimize.uncertainty != "charge":
        yield "The front is of the predictions as they are. Trust a row less where its SE is large."


def doubted_responses(sweep: WhatIf) -> set[str]:
    """Those whose mean has a standard error. Given coefficients have none."""
    return {name for row in sweep for name, prediction in row.responses.items() if prediction.mean_se}


def sweep_amounts(sweep: WhatIf) -> list[list[str] | None]:
    """Each row's amounts, all with the same decimals. None for a row with no blend."""
    shown = iter(amounts(sweep[0].study, [row.blend for row in sweep if row.blend]))
    return [next(shown) if row.blend else None for row in sweep]


def _header(sweep: WhatIf, doubted: set[str]) -> list[str]:
    first = sweep[0]
    study = first.study
    header = [*first.vary, "status", *map(study.label, (*study.mixture.components, *study.process))]
    for name, response in study.response.items():
        header += [f"{study.label(name)} mean", "SD"]
        if name in doubted:
            header.append("SE")
        if response.spec:
            header.append("out of spec")
    header += [study.label(name) for name in study.property if name not in first.vary]
    if any(row.cost is not None for row in sweep) and "cost" not in first.vary:
        header.append("cost")
    if first.objective_name == "desirability":
        header.append("desirability")
    if any(row.current for row in sweep):
        header.append("SD vs current")
    return header


def _result_cells(sweep: WhatIf, row: WhatIfRow, doubted: set[str]) -> list[str]:
    cells = [format_setting(value) for value in row.process.values()]
    sampled = (*sweep[:: len(sweep) // _SAMPLED_ROWS + 1], row)
    for name, prediction in row.responses.items():
        largest_sd = max(other.responses[name].sd for other in sampled if other.blend)
        cells += [to_sd(prediction.mean, largest_sd), number(prediction.sd, 3)]
        if name in doubted:
            cells.append(number(prediction.mean_se, 3))
        if prediction.out_of_spec is not None:
            cells.append(percent(prediction.out_of_spec))
    cells += [number(value) for name, value in row.properties.items() if name not in row.vary]
    if row.cost is not None and "cost" not in row.vary:
        cells.append(number(row.cost))
    if row.objective_name == "desirability":
        cells.append(number(row.objective, 3))
    if row.current:
        name = main_response(row.study)
        change = row.responses[name].sd / row.current.responses[name].sd - 1
        cells.append(f"{change:+z.1%}")
    return cells


def _notes(sweep: WhatIf, doubted: set[str]) -> Iterator[str]:
    if isinstance(sweep, Front):
        yield from _front_notes(sweep)
    yield (
        "For this model, an optimal row is proven to be the best, a feasible one is the best found, and an"
        " infeasible one is proven to have no blend."
    )
    if doubted:
        solved = next(row for row in sweep if row.blend)
        yield f"{TWO_PARTS} {charge_sentence(solved)}".rstrip()
    for before, row in pairwise(sweep):
        if row.jump_at is not None:
            yield (
                f"The recipe jumps to a different blend between {sweep_point(before.vary)} and"
                f" {sweep_point(row.vary)}, near {row.jump_at:.4g}."
            )
    rows_by_range: dict[str, list[WhatIfRow]] = {}
    for row in sweep:
        for each in row.attainable:
            rows_by_range.setdefault(attainable_sentence(row.study, each), []).append(row)
    without_recipe = sum(bool(row.attainable) for row in sweep)
    for sentence, rows in list(rows_by_range.items())[:_MOST_RANGES]:
        is_shared = len(rows) == without_recipe
        yield (
            sentence if is_shared else f"At {listed((sweep_point(row.vary) for row in rows), 3)}: {sentence}"
        )
    yield from _current_note(sweep)


def _current_note(sweep: WhatIf) -> Iterator[str]:
    """What the current recipe gives. A sweep of the noise or a price changes that, so a row is then named."""
    compared = [(row, row.current) for row in sweep if row.current]
    if not compared:
        return
    row, current = compared[0]
    predictions = []
    for name, prediction in current.responses.items():
        error = f" (SE {number(prediction.mean_se, 3)})" if prediction.mean_se else ""
        mean = to_sd(prediction.mean, prediction.sd)
        predictions.append(f"{row.study.label(name)} {mean}{error} with SD {number(prediction.sd, 3)}")
    cost = "" if current.cost is None else f", at a cost of {number(current.cost)}"
    outcomes = {(other.cost, *(each.sd for each in other.responses.values())) for _, other in compared}
    opening = "The" if len(outcomes) == 1 else f"At {sweep_point(row.vary)}, the"
    yield f"{opening} current recipe gives {listed(predictions)}{cost}."
