"""The library's advice names flags and keys. In the app it names the controls that stand for them."""

import re

# What each of `init`'s flags is called on the Table screen.
CONTROLS = {
    "--component": "the role “Ingredient”",
    "--response": "the role “Result”",
    "--noise": "the role “Noise”",
    "--process": "the role “Setting”",
    "--block": "the role “Block”",
    "--batch": "the role “Batch label”",
    "--ignore": "the role “Not used”",
    "--sd-column": "the role “Spread of a result”",
    "--n": "“Replicates”, with the goal",
    "--spread": "“Kind of spread”, with the goal",
    "--target": "“Target”",
    "--total": "the option “Total”",
    "--normalize": "the option “The total varies from run to run”",
    "--empty-is-zero": "the option “An empty amount is 0”",
    "--total-setting": "the option “A total that varies: Is a setting”",
    "--no-total-setting": "the option “A total that varies: Does not matter”",
    "--transposed": "the option “A column for each run”",
    "--no-transposed": "the option “A row for each run”",
    "--sheet": "the option “Sheet”",
    "--header-row": "the option “Header row”",
    "--last-row": "the option “Last row”",
    "--decimal": "the option “Decimal mark”",
    "--delimiter": "the option “Delimiter”:",
    "--hidden": "the option “Hidden runs”:",
}

_FLAG = r"(?<![\w-])--[a-z]+(?:-[a-z]+)*"
_REWORDINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        # Each column has its role's menu right above it.
        (rf" {_FLAG}(?: or {_FLAG})? changes that\.", ""),
        (r"set [a-z_]+ = [^\[]*under \[\w+\],? or give init (?=--)", "use "),
        (r"\b(?:[Ff]or init, give|give init) (?=--)", "use "),
        (r"--component a,b,c", "--component"),
        (r"\b([Nn])ame (it|them|those|their column) with (?=--)", lambda found: _give(found[1], found[2])),
        (r"\bgive it to --ignore", "give it --ignore"),
        (r"\b(add|give) (?=--(?:no-)?(?:normalize|total|transposed))", "choose "),
        (r"mend this and run init again", "mend this and drop the file again"),
        (r"To use one, name it in a flag", "To use one, give it a role"),
        (r"with `robustmix design --augment`", "under “More runs”"),
        (r"Add `\w+ = [^`]*`", "Fill it in"),
        (r"^init: ", ""),
    ]
]


def in_the_apps_words(text: str) -> str:
    for pattern, replacement in _REWORDINGS:
        text = pattern.sub(replacement, text)  # type: ignore[call-overload]
    text = re.sub(_FLAG, lambda flag: CONTROLS.get(flag[0], flag[0]), text)
    return text


def _give(initial: str, what: str) -> str:
    return f"{'G' if initial.isupper() else 'g'}ive {what} "
