"""What `init` had to assume about a table."""

from collections.abc import Iterable, Mapping

from robustmix.errors import listed

# For each role that is guessed: what it means, and the flags that give a column another.
_ROLES = {
    "noise": (
        "noise: set in the experiment, but random in production. If you can set it, it is a process setting",
        "--process",
    ),
    "process": ("a setting that you choose", "--block or --ignore"),
    "block": ("a block, to adjust for and average over", "--ignore"),
    "response": ("a result", "--response"),
}


def role_guessed(role: str, names: Iterable[str]) -> str:
    meaning, flags = _ROLES[role]
    return f"Assumed to be {meaning}: {listed(names)}. {flags} changes that."


def block_not_used(header: str) -> str:
    return (
        f"{header} is not used as a block: its levels would hide the effects of other variables. If the runs"
        " within one are alike, standard errors are too small."
    )


def columns_not_used(headers: Iterable[str]) -> str:
    return f"Not used: {listed(headers)}."


def levels_found(header: str, counts: Mapping[str, int]) -> str:
    """`counts` has the number of runs at each level."""
    text = f"{header} has the levels {listed(counts)}."
    rare = [level for level, count in counts.items() if count == 1]
    if rare:
        text += f" Only one run has {listed(rare)}: is that a slip?"
    return text


def target_assumed(name: str, target: float) -> str:
    return f"Assumed a target of {target:g} for {name}, the average of the runs. --target changes that."
