"""The fields of the app's forms. Each is a key of the study, unless its section says otherwise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from robustmix.study.sections import LINKS


class Kind(StrEnum):
    """What a field holds, and so how it is shown and read."""

    TEXT = "text"
    NUMBER = "number"
    WHOLE = "whole"
    PERCENT = "percent"  # a chance, which the study holds as a share
    NUMBERS = "numbers"
    WORDS = "words"
    WORD_OR_NUMBER = "word_or_number"
    FLAG = "flag"
    CHOICE = "choice"
    FILE = "file"
    # These three are about the rows of the sections in `of`.
    ONE_OF = "one_of"
    SOME_OF = "some_of"
    NUMBER_FOR_EACH = "number_for_each"


@dataclass(frozen=True)
class Field:
    """One field of a row.

    Attributes
    ----------
    choices
        The label of each value. The value "" leaves the key out, and "true" and "false" are truth values.
    when
        Another field of the row, and the values of it beside which this one has a meaning. A field that
        holds anything is shown regardless, so that nothing acts unseen.
    """

    label: str
    kind: Kind = Kind.NUMBER
    hint: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    of: tuple[str, ...] = ()
    when: tuple[str, tuple[str, ...]] | None = None


class Shape(StrEnum):
    """How a section's rows are held in the study."""

    SINGLE = "single"  # one table of keys
    NAMED = "named"  # a table for each name
    LISTED = "listed"  # a list of texts


@dataclass(frozen=True)
class FormSection:
    """Rows that have the same fields. `path` leads to them in the study. Arguments have none."""

    path: tuple[str, ...]
    shape: Shape
    fields: Mapping[str, Field]


def _choice(label: str, choices: Mapping[str, str], hint: str = "") -> Field:
    return Field(label, Kind.CHOICE, hint, choices)


_NAME = Field("Name", Kind.TEXT)
_UNIT = Field("Unit", Kind.TEXT)
_IS_NUMERIC = ("levels", ("",))
_HAS_ENDS = ("distribution", ("uniform", "triangular"))
_IS_DESIRED = ("desirability.goal", ("max", "min", "target"))
_IS_OPTIMAL = ("kind", ("",))
_MODELS = {
    "": "Automatic",
    "constant": "Constant",
    "linear": "Linear",
    "quadratic": "Quadratic",
    "special_cubic": "Special cubic",
    "linear x linear": "Linear × others",
    "quadratic x linear": "Quadratic × others",
}

_TABLE = {
    "sheet": _choice("Sheet", {"": "Find it"}),
    "header_row": Field("Header row", Kind.WHOLE, "The row of the column names"),
    "last_row": Field("Last row", Kind.WHOLE),
    "transposed": _choice(
        "Layout", {"": "Find it", "false": "A row for each run", "true": "A column for each run"}
    ),
    "decimal": _choice("Decimal mark", {"": "Find it", ".": "Point: 1.5", ",": "Comma: 1,5"}),
    "hidden": _choice("Hidden runs", {"": "Use, and warn", "use": "Use them", "skip": "Skip them"}),
    "delimiter": _choice(
        "Delimiter", {"": "Find it", ",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space"}
    ),
    "encoding": Field("Encoding", Kind.TEXT, "Of an old text file, such as cp1250"),
}
_MIXTURE = {
    "total": Field("Total", hint="What the amounts of a blend add up to"),
    "unit": Field("Unit of the amounts", Kind.TEXT),
    "step": Field("Smallest step", hint="What your scales can dose"),
    "max_components": Field("Most ingredients in a recipe", Kind.WHOLE),
    "batch": Field("Batch size", hint="To scale the recipe to"),
    "batch_unit": Field("Batch unit", Kind.TEXT),
    "normalize": Field("The total varies from run to run", Kind.FLAG),
    "empty_is_zero": Field("An empty amount is 0", Kind.FLAG),
}
_COMPONENT = {
    "name": _NAME,
    "min": Field("Min"),
    "max": Field("Max"),
    "fixed": Field("Fixed at"),
    "optional": Field("May be left out", Kind.FLAG),
    "cost": Field("Cost"),
    "current": Field("Today"),
    "sd": Field("Dosing SD"),
}
_RESPONSE = {
    "name": _NAME,
    "unit": _UNIT,
    "target": Field("Target", hint="The average that you want"),
    "spec.low": Field("Specification: low", hint="Of one batch. Not a limit"),
    "spec.high": Field("Specification: high", hint="Of one batch. Not a limit"),
    "tolerance": Field("Tolerance", hint="How far the average may miss"),
    "min": Field("Min average", hint="A limit on the recipe"),
    "max": Field("Max average", hint="A limit on the recipe"),
    "max_sd": Field("Max SD"),
    "desirability.goal": _choice(
        "Desirable",
        {"": "Not stated", "max": "As high as can be", "min": "As low as can be", "target": "On target"},
    ),
    "desirability.low": Field("Desirability: low", when=_IS_DESIRED),
    "desirability.high": Field("Desirability: high", when=_IS_DESIRED),
    "desirability.importance": Field("Importance", hint="1 if empty", when=_IS_DESIRED),
    "family": _choice(
        "Family", {"": "Automatic"} | {name: name.replace("_", " ").capitalize() for name in LINKS}
    ),
    "trials": Field(
        "Trials", Kind.WORD_OR_NUMBER, "A number, or the name of a column", when=("family", ("binomial",))
    ),
    "n": Field("Replicates", Kind.WORD_OR_NUMBER, "Behind each row, if rows are means"),
    "spread": _choice(
        "Kind of spread", {"": "SD", "se": "Standard error", "ci95": "95% interval"}, "After a ±"
    ),
    "mean": _choice("Model of the average", _MODELS),
    "dispersion": _choice("Model of the spread", _MODELS),
}
_NOISE = {
    "name": _NAME,
    "unit": _UNIT,
    "low": Field("Low"),
    "high": Field("High"),
    "mean": Field("Average in production"),
    "sd": Field("SD in production"),
    "distribution": _choice(
        "Distribution",
        {
            "": "Not stated",
            "normal": "Normal",
            "uniform": "Evenly spread",
            "triangular": "Triangular",
            "discrete": "A few values",
            "empirical": "As in a file",
        },
    ),
    "min": Field("Min in production", when=_HAS_ENDS),
    "mode": Field("Most likely", when=("distribution", ("triangular",))),
    "max": Field("Max in production", when=_HAS_ENDS),
    "values": Field("Values", Kind.NUMBERS, "Such as 10, 15, 20", when=("distribution", ("discrete",))),
    "probabilities": Field(
        "Probabilities", Kind.NUMBERS, "Equal if empty", when=("distribution", ("discrete",))
    ),
    "file": Field("File of measurements", Kind.FILE, when=("distribution", ("empirical",))),
    "file_column": Field("Its column", Kind.TEXT, when=("distribution", ("empirical",))),
}
_PROCESS = {
    "name": _NAME,
    "unit": _UNIT,
    "low": Field("Low", when=_IS_NUMERIC),
    "high": Field("High", when=_IS_NUMERIC),
    "levels": Field("Or choices: a, b", Kind.WORDS),
    "min": Field("Min", when=_IS_NUMERIC),
    "max": Field("Max", when=_IS_NUMERIC),
    "fixed": Field("Fixed at", Kind.WORD_OR_NUMBER),
    "current": Field("Today", Kind.WORD_OR_NUMBER),
    "sd": Field("SD of its error", when=_IS_NUMERIC),
}
_GROUP = {
    "name": _NAME,
    "min": Field("Min together"),
    "max": Field("Max together"),
    "min_count": Field("Use at least", Kind.WHOLE, "How many of them"),
    "max_count": Field("Use at most", Kind.WHOLE, "How many of them"),
    "components": Field("Members", Kind.SOME_OF, of=("components",)),
}
_PROPERTY = {
    "name": _NAME,
    "unit": _UNIT,
    "min": Field("Min in the blend"),
    "max": Field("Max in the blend"),
    "target": Field("Target"),
    "tolerance": Field("Tolerance"),
    "values": Field("Its value in each ingredient", Kind.NUMBER_FOR_EACH, of=("components",)),
}
_OPTIMIZE = {
    "objective": _choice(
        "Find the blend with",
        {
            "": "the least variation, at the target",
            "loss": "the best balance of closeness to the target and variation",
            "out_of_spec": "the most batches in specification",
            "cost": "the lowest cost",
            "max_mean": "the highest average",
            "min_mean": "the lowest average",
            "desirability": "the best desirability of several results",
            "max_property": "the most of a property",
            "min_property": "the least of a property",
        },
    ),
    "response": Field(
        "In which result",
        Kind.ONE_OF,
        choices={"": "The first that suits"},
        of=("response",),
        when=("objective", ("", "loss", "out_of_spec", "max_mean", "min_mean")),
    ),
    "property": Field(
        "Which property",
        Kind.ONE_OF,
        choices={"": "The only one"},
        of=("property",),
        when=("objective", ("max_property", "min_property")),
    ),
    "max_cost": Field("Max cost", hint="Of one unit of blend"),
    "confidence": Field("Confidence (%)", Kind.PERCENT, "That limits on results truly hold"),
    "extrapolate": _choice("Blends allowed", {"": "Any within limits", "false": "Mixes of those tried"}),
    "in_spec": Field("Window: in specification (%)", Kind.PERCENT, "99 if empty"),
    "time_limit": Field("Time limit (s)", hint="20 if empty"),
}
_DESIGN = {
    "runs": Field("Number of runs", Kind.WHOLE, "If empty, as many as are needed", when=_IS_OPTIMAL),
    "kind": _choice(
        "Kind of design",
        {
            "": "Optimal",
            "lattice": "Simplex lattice",
            "centroid": "Simplex centroid",
            "vertices": "Extreme vertices",
        },
    ),
    "criterion": Field(
        "Criterion", Kind.CHOICE, choices={"": "D-optimal", "i": "I-optimal"}, when=_IS_OPTIMAL
    ),
    "degree": Field("Degree", Kind.WHOLE, when=("kind", ("lattice", "vertices"))),
    "replicates": Field("Replicates", Kind.WHOLE, when=("kind", ("lattice", "centroid", "vertices"))),
    "blend": Field("One batch of a blend serves several runs", Kind.FLAG),
    "hard_to_change": Field("Hard to change from run to run", Kind.SOME_OF, of=("process", "noise")),
    "whole_plots": Field("Number of batches", Kind.WHOLE, "If empty, as many as are needed"),
}

# A section comes after those whose rows it names.
SECTIONS = {
    "table": FormSection(("table",), Shape.SINGLE, _TABLE),
    "mixture": FormSection(("mixture",), Shape.SINGLE, _MIXTURE),
    "components": FormSection(("mixture", "components"), Shape.NAMED, _COMPONENT),
    "constraints": FormSection(("mixture", "constraints"), Shape.LISTED, {"text": Field("Rule", Kind.TEXT)}),
    "group": FormSection(("group",), Shape.NAMED, _GROUP),
    "property": FormSection(("property",), Shape.NAMED, _PROPERTY),
    "materials": FormSection(
        ("materials",),
        Shape.SINGLE,
        {
            "file": Field("Sheet of raw materials", Kind.FILE),
            "sheet": Field("Its tab", Kind.TEXT, "Found if empty"),
            "name_column": Field("Column of names", Kind.TEXT, "Found if empty"),
            "cost_column": Field("Column of prices", Kind.TEXT, "Found if empty"),
        },
    ),
    "noise": FormSection(("noise",), Shape.NAMED, _NOISE),
    "process": FormSection(("process",), Shape.NAMED, _PROCESS),
    "response": FormSection(("response",), Shape.NAMED, _RESPONSE),
    "optimize": FormSection(("optimize",), Shape.SINGLE, _OPTIMIZE),
    # The arguments of the library's functions.
    "draft": FormSection(
        (),
        Shape.SINGLE,
        {
            "total_setting": _choice(
                "A total that varies", {"": "Find it", "true": "Is a setting", "false": "Does not matter"}
            )
        },
    ),
    "design": FormSection((), Shape.SINGLE, _DESIGN),
    "report": FormSection(
        (),
        Shape.SINGLE,
        {"bootstrap": Field("Resamples", Kind.WHOLE, "For intervals: 200 if empty. 0 is quicker")},
    ),
    "augment": FormSection((), Shape.SINGLE, {"runs": Field("Number of runs", Kind.WHOLE, "12 if empty")}),
}
