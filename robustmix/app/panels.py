"""Which fields each screen shows, and what it says about them."""

from dataclasses import asdict, dataclass
from typing import Any

from robustmix.app.fields import SECTIONS


@dataclass(frozen=True)
class Panel:
    """Some fields of each of a section's rows.

    Attributes
    ----------
    keys, more
        The fields that always show, and those behind a disclosure that is called `more_title`.
    add
        The label of the button that adds a row. Without one, rows can be neither added, named nor removed.
    is_table
        Whether the rows are lines of a table, and not cards.
    is_folded
        Whether it is closed until it holds something.
    has_amounts
        Whether it says what a blend's amounts add up to, which need not be what the user's sheet has.
    """

    section: str
    title: str
    intro: str
    keys: tuple[str, ...]
    more: tuple[str, ...] = ()
    more_title: str = "More"
    add: str = ""
    is_table: bool = False
    is_folded: bool = False
    has_amounts: bool = False


def _all_but(section: str, *others: str) -> tuple[str, ...]:
    return tuple(key for key in SECTIONS[section].fields if key not in others)


_CONSTRAINTS = Panel(
    "constraints",
    "Rules between ingredients",
    "Write a sum or a ratio, such as resin + wax <= 2 * solvent, or 0.35 <= water/cement <= 0.5.",
    ("text",),
    add="Add a rule",
    has_amounts=True,
    is_table=True,
    is_folded=True,
)
_AIMS = ("target", "min", "max", "spec.low", "spec.high")

SCREENS = {
    "table": [
        Panel("table", "", "", _all_but("table")),
        Panel("mixture", "", "", ("total", "normalize", "empty_is_zero")),
        Panel("draft", "", "", ("total_setting",)),
    ],
    "plan": [
        Panel("mixture", "The blend", "", ("total", "unit", "step")),
        Panel(
            "components",
            "Ingredients",
            "Name each, and give the least and the most that is worth trying. An empty limit is no limit.",
            ("name", "min", "max"),
            add="Add an ingredient",
            is_table=True,
        ),
        Panel(
            "response",
            "Results",
            "What you will measure.",
            ("name", "unit"),
            add="Add a result",
            is_table=True,
        ),
        Panel(
            "noise",
            "Noise",
            "What you can set in the experiment but not in production, such as humidity. Give the range"
            " to try.",
            ("name", "unit", "low", "high"),
            add="Add a noise variable",
            is_table=True,
        ),
        Panel(
            "process",
            "Settings",
            "What you can choose in production too, such as an oven's temperature. Give the range to try.",
            ("name", "unit", "low", "high", "levels"),
            add="Add a setting",
            is_table=True,
        ),
        _CONSTRAINTS,
        Panel(
            "design", "The design", "", ("runs",), _all_but("design", "runs"), "Batches, and other designs"
        ),
    ],
    "goal": [
        Panel("optimize", "", "", ("objective", "response", "property")),
        Panel(
            "response",
            "Results",
            "The recipe keeps to a target, and to a min or a max. For a specification, the report says how"
            " many batches will meet it.",
            _AIMS,
            _all_but("response", "name", "unit", *_AIMS),
            "Tolerance, max SD, desirability, replicates and the model",
        ),
        Panel(
            "noise",
            "Noise in production",
            "The recipe depends on how much these vary in production. Give each an average, an SD and a"
            " distribution. With nothing, it is taken to be spread evenly over the range that was tried.",
            _all_but("noise", "name", "unit", "low", "high"),
        ),
        Panel(
            "components",
            "Ingredients",
            "The recipe keeps within these limits. Costs, today's recipe and dosing errors are optional.",
            _all_but("components", "name"),
            has_amounts=True,
            is_table=True,
        ),
        Panel(
            "process",
            "Settings",
            "The best value of each is found, within the range that was tried unless you give another.",
            ("min", "max", "fixed", "current", "sd"),
            is_table=True,
        ),
        Panel(
            "mixture",
            "Dosing and batch",
            "",
            ("step", "max_components", "batch", "batch_unit"),
            is_folded=True,
        ),
        _CONSTRAINTS,
        Panel(
            "group",
            "Groups of ingredients",
            "Limit how many of some ingredients are used, or how much of them together.",
            _all_but("group"),
            add="Add a group",
            has_amounts=True,
            is_folded=True,
        ),
        Panel(
            "property",
            "Properties, such as protein",
            "A property of the blend is worked out from its value in each ingredient.",
            _all_but("property"),
            add="Add a property",
            is_folded=True,
        ),
        Panel(
            "materials",
            "Prices and properties from a sheet",
            "It has a row for each raw material, and a column for its price and for each property above.",
            _all_but("materials"),
            is_folded=True,
        ),
        Panel(
            "optimize",
            "Budget and caution",
            "",
            _all_but("optimize", "objective", "response", "property"),
            is_folded=True,
        ),
        Panel("report", "Intervals", "", ("bootstrap",), is_folded=True),
    ],
    "recipe": [Panel("response", "", "", ("target",), is_table=True)],
    "more": [Panel("augment", "", "", ("runs",))],
}


def for_the_page() -> dict[str, Any]:
    """The sections and the screens, as the JSON that the page's forms are built from."""
    sections = {
        name: {"shape": section.shape, "fields": {key: asdict(each) for key, each in section.fields.items()}}
        for name, section in SECTIONS.items()
    }
    for section in sections.values():
        for each in section["fields"].values():  # type: ignore[attr-defined]
            each["choices"] = list(each["choices"].items())  # JavaScript reorders an object's keys
    return {
        "sections": sections,
        "screens": {name: list(map(asdict, panels)) for name, panels in SCREENS.items()},
    }
