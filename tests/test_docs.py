"""The docs' commands and snippets run, in order, and every key and flag is documented."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer

import robustmix as rm
from robustmix.cli.app import app
from robustmix.study import sections
from tests.support import ROOT

DOCS = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
BLOCK = re.compile(r"^```(sh|python|toml|text)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PLAIN_COMMAND = re.compile(r"robustmix [\w ./,:=-]+")


@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are written for bash")
@pytest.mark.parametrize("page", [name for name, text in DOCS.items() if BLOCK.search(text)])
@pytest.mark.usefixtures("without_spare_cores")
def test_a_pages_blocks_run_and_print_what_it_shows(page, command, tmp_path):
    """A block that starts with a file's name is saved. A text block is the output of the block before it."""
    if page != "tutorial.md":
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    results = []
    for language, code in blocks_of(page):
        if language == "text":
            out = "".join(result.out for result in results)
            err = "".join(result.err for result in results)
            assert is_excerpt(code, out) or is_excerpt(code, out + err), out
        elif saved := re.match(r"# (\S+\.(toml|py))\n", code):
            (tmp_path / saved[1]).write_text(code, "utf-8")
        elif "pytest" not in code:
            if language == "python":
                results = [in_new_process(sys.executable, "-c", code)]
            else:
                results = [in_shell(line, command) for line in code.splitlines()]
            for result in results:
                assert result.code == 0, code + result.err
    assert results


def in_shell(line, command):
    """A line that bash would only split runs in this process, which has the libraries loaded already."""
    if PLAIN_COMMAND.fullmatch(line):
        return command(*line.split()[1:])
    # The set-up before && is .ci/run's to try.
    return in_new_process("bash", "-ec", line.rpartition("&& ")[2].replace(".venv/bin/", ""))


def in_new_process(*arguments):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True)
    return SimpleNamespace(code=done.returncode, out=done.stdout, err=done.stderr)


def blocks_of(page):
    """A page's blocks. Snippets of Python in a row build on one another, so they are joined."""
    blocks = []
    for language, code in BLOCK.findall(DOCS[page]):
        if language == "python" and blocks and blocks[-1][0] == "python":
            code = blocks.pop()[1] + code
        blocks.append((language, code))
    return blocks


def is_excerpt(shown, printed):
    """Whether `shown` is `printed`, where a line of ... stands for any lines."""
    pattern = "".join(
        r"(?:.*\n)*?" if line == "...\n" else re.escape(line) for line in shown.splitlines(True)
    )
    return re.fullmatch(pattern, printed) is not None


def test_an_excerpt_must_match_line_for_line():
    assert is_excerpt("a\n...\nd\n", "a\nb\nc\nd\n")
    assert not is_excerpt("a\nd\n", "a\nb\nd\n")
    assert not is_excerpt("...\nSD 1.08\n", "a\nSD 1.09\n")


def test_every_study_key_flag_and_public_name_is_documented():
    keys = {key for kind in vars(sections).values() for key in getattr(kind, "model_fields", ())}
    assert not [
        key
        for key in keys
        if not re.search(rf"`[^`\n]*\b{key}\b[^`\n]*`", DOCS["study-file.md"] + DOCS["data.md"])
    ]
    options = [
        option.opts + option.secondary_opts
        for command in typer.main.get_command(app).commands.values()
        for option in command.params
    ]
    assert not [
        flags
        for flags in options
        if flags[0][0] == "-" and not any(flag in DOCS["commands.md"] for flag in flags)
    ]
    assert not [
        name for name in rm.__all__ if not re.search(rf"`{name}\b", DOCS["python.md"] + "`__version__")
    ]


def test_links_lead_somewhere():
    for page, text in DOCS.items():
        folder = ROOT if page == "README.md" else ROOT / "docs"
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            assert (folder / (target or page)).exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", DOCS[Path(target or page).name], re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
                ], (page, anchor)
