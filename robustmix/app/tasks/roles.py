"""From the columns' roles to a study, and back."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from robustmix.app import forms
from robustmix.app.forms import Keys
from robustmix.app.tasks.work import Work
from robustmix.errors import InputError
from robustmix.model.preflight import refusals
from robustmix.study.drafting.assignment import Choices, Role
from robustmix.study.drafting.draft import draft
from robustmix.study.sections import Mixture, Variable
from robustmix.study.study import Study
from robustmix.tables.headers import Header, matches
from robustmix.tables.table import Table

READING_KEYS = ("total", "normalize", "empty_is_zero")  # of [mixture]: they say how to read the table


def drafted_keys(work: Work, data: str, options: forms.Filled) -> tuple[Keys, list[str]]:
    """The study for the roles that were stated, and sentences on what was assumed of the rest."""
    headers: dict[Role, list[str]] = {}
    for header, role in work.request.roles:
        headers.setdefault(Role(role), []).append(header)
    # `init` would make every result binomial. Each column of trials is given to one result below.
    headers.setdefault(Role.IGNORE, []).extend(headers.pop(Role.TRIALS, []))
    mixture = options.keys["mixture"]
    if work.request.is_opened:  # a new component's bounds must be in the units of the others'
        mixture = {"total": Mixture.model_fields["total"].default} | mixture
    choices = Choices(
        roles=headers,
        n=headers.pop(Role.COUNT, [None])[0],
        table=options.keys.get("table", {}),
        total_setting=options.arguments["draft"].get("total_setting"),
        # A recipe for a target that nobody asked for would look like an answer.
        assume_target=False,
        **{key: mixture[key] for key in READING_KEYS if key in mixture},
    )
    drafted = draft(Path(data), Path("study.toml"), choices, refusals)
    keys = drafted.study.to_dict()
    del keys["optimize"]  # so that the objective is about whichever result is given a target
    if work.request.is_opened:
        if choices.total_setting is None:
            keys["process"] = _without_a_total(keys.get("process", {})) | _the_total(
                work.base.get("process", {})
            )
        keys = _with_what_was_stated(keys, work.base, [Header(header) for header, _ in work.request.roles])
    return keys, drafted.assumed + _with_trials(keys["response"], work.request.roles)


def _with_trials(responses: Keys, roles: list[tuple[str, str]]) -> list[str]:
    """Give each column of trials to the result before it, or else to the first. The sentences say which."""
    headers = [Header(header) for header, _ in roles]
    names = {
        headers[column].name: name
        for name, keys in responses.items()
        for column in matches(keys.get("column", name), headers)
    }
    owner = next(iter(responses))
    sentences = []
    for header, role in roles:
        owner = names.get(header, owner)
        if role == Role.TRIALS:
            responses[owner] |= {"family": "binomial", "trials": header}
            sentences.append(f"{owner} is read as successes out of {header}.")
    return sentences


def _the_total(settings: Keys) -> Keys:
    """It has no column, and so no role that could have been changed."""
    return {name: keys for name, keys in settings.items() if keys.get("is_total")}


def _without_a_total(settings: Keys) -> Keys:
    return {name: keys for name, keys in settings.items() if not keys.get("is_total")}


def _with_what_was_stated(drafted: Keys, opened: Keys, headers: list[Header]) -> Keys:
    """An opened study under new roles. A variable that keeps its role keeps all that the study said of it."""

    def identity(name: str, keys: Keys) -> tuple[int | str, bool]:
        """Its column, which a study may spell otherwise than a draft, and whether it is a random block."""
        columns = matches(keys.get("column", name), headers)
        return columns[0] if columns else name, keys.get("random", False)

    def merged(new: Keys, old: Keys, combine: Callable[[Keys, Keys], Keys] = lambda _, old: old) -> Keys:
        old_names = {identity(name, keys): name for name, keys in old.items()}
        result = {}
        for name, keys in new.items():
            old_name = old_names.get(identity(name, keys))
            result[old_name or name] = keys if old_name is None else combine(keys, old[old_name])
        return result

    keys = opened | {
        section: merged(drafted.get(section, {}), opened.get(section, {}))
        for section in ("noise", "process", "block")
    }
    # Batches that `same` alone tells apart have no column, so no draft knows of them.
    for name, block in opened.get("block", {}).items():
        if block.get("same") and not matches(block.get("column", name), headers):
            keys["block"][name] = block
    keys["response"] = merged(drafted["response"], opened["response"], _with_new_columns)
    components = merged(drafted["mixture"]["components"], opened["mixture"]["components"])
    normalize = {"normalize": True} if drafted["mixture"].get("normalize") else {}
    keys["mixture"] = opened["mixture"] | normalize | {"components": components}
    return {key: value for key, value in keys.items() if value}


def _with_new_columns(drafted: Keys, response: Keys) -> Keys:
    """The columns that tell of a result have roles too, and follow those."""
    kept = {key: value for key, value in response.items() if not _names_a_column(key, value)}
    if "trials" in response and "trials" not in kept:
        kept = {key: value for key, value in kept.items() if key not in ("family", "link", "future_trials")}
    return kept | {key: value for key, value in drafted.items() if _names_a_column(key, value)}


def _names_a_column(key: str, value: Any) -> bool:
    return key in ("sd_column", "n", "trials") and isinstance(value, str)


def roles_in(study: Study, table: Table) -> list[str]:
    """The role that the study gives each column."""
    by_role: dict[Role, Mapping[str, Variable]] = {
        Role.COMPONENT: study.mixture.components,
        Role.NOISE: study.noise,
        Role.PROCESS: {name: each for name, each in study.process.items() if not each.is_total},
        Role.BLOCK: study.fixed_blocks,
        Role.BATCH: study.random_blocks,
        Role.RESPONSE: study.response,
    }
    named: list[tuple[Any, Role]] = [
        (variable.column or name, role)
        for role, variables in by_role.items()
        for name, variable in variables.items()
    ]
    for response in study.response.values():
        named += [(response.sd_column, Role.SPREAD), (response.n, Role.COUNT), (response.trials, Role.TRIALS)]
    roles = [Role.IGNORE] * len(table.headers)
    for header, role in reversed(named):  # the trials may be a variable too, and then have its role
        if isinstance(header, str):
            with suppress(InputError):  # a study whose column is missing has its own message
                roles[table.index(header)] = role
    return list(map(str, roles))
