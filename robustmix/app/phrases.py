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
    "--sd-column": "the role “Spread”",
    "--n": "“Replicates”, under Goal",
    "--spread": "“Kind of spread”, under Goal",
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
_ROLE_FLAG = "--(?:component|response|ignore)"
# Each pattern, and what takes its place. The flags that are left are then replaced by their controls.
_REWORDINGS = {
    # Each column has its role's menu right above it.
    rf" {_FLAG}(?: or {_FLAG})? changes that\.": "",
    r"([.:]) Set [a-z_]+ = [^\[]*under \[\w+\],? or give init (?=--)": r"\1 Use ",
    r"set [a-z_]+ = [^\[]*under \[\w+\],? or give init (?=--)": "use ",
    r"set normalize = true, or give init (?=--)": "use ",
    r" If the total matters too, as a dose does, also add \[process.total\].*": "",
    r"\bgive init (?=--)": "use ",
    r'set spread = "se" or "ci95" for the response': "say so in --spread",
    r"\b([Ss])et `n` for the response": r"\1et --n",
    r'Rename the (\w+), or name it in the study with column = "..."': r"Give a \1 that name",
    r"It was taken for a setting, since": "It was taken to have been set, since",
    r"have no column for (.*), which is not checked": r"have no results of \1, which is not checked",
    r'Under \[table\], set hidden = "skip".*': "To leave them out, use the option “Hidden runs”.",
    r"are replicates of one result, give --response (.+)\.$": (
        r"are replicates of one result, head their columns \1 rep 1, \1 rep 2 and so on."
    ),
    r"--component a,b,c": "--component",
    r"--component .+ shows the rows": "giving them --component shows the rows",
    r"Name them all, as in --component ": "Give --component to them all, such as ",
    rf"\bgive ({_ROLE_FLAG}) (?!or )(?=\S)": r"give \1 to ",
    r"\bname (it|them|those|their column|the column) with (?=--)": r"give \1 ",
    r"\bName (it|them|every ingredient) with (?=--)": r"Give \1 ",
    r"\bgive it to --ignore": "give it --ignore",
    r"\b(?:add|give) (?=--(?:no-)?(?:normalize|total|transposed))": "choose ",
    r"\brun init again": "drop the file again",
    r"\bname it in a flag": "give it a role",
    r"\bno study was written, since a fit": "a fit",
    r"with `robustmix design --augment`": "under “More runs”",
    r"Add `\w+ = [^`]*`": "Fill it in",
    r"`([\w ]+)`": r"“\1”",
    r"^init: ": "",
}


def in_the_apps_words(text: str) -> str:
    for pattern, replacement in _REWORDINGS.items():
        text = re.sub(pattern, replacement, text)
    return re.sub(_FLAG, lambda flag: CONTROLS.get(flag[0], flag[0]), text)
