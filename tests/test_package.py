"""The package's layout: imports run one way, with no circle, and the public names exist."""

import ast
import graphlib
import subprocess
import sys

import pytest

import robustmix as rm
from tests.support import ROOT

PACKAGE = ROOT / "robustmix"
# Each may import those before it. Any of them may import the small modules at the top, such as errors.py.
LAYERS = [
    "results",
    "tables",
    "study",
    "jmmd",
    "moments",
    "model",
    "optimization",
    "resampling",
    "planning",
    "presentation",
    "reporting",
    "api",
    "__init__",
    "app",
    "cli",
    "__main__",
]


def imported_names(path, package):
    """Every import in a file, in functions and under TYPE_CHECKING too, as dotted names."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            folder = path.parents[node.level - 1].relative_to(package.parent).parts if node.level else ()
            module = ".".join([*folder, *filter(None, [node.module])])
            yield from (f"{module}.{alias.name}" for alias in node.names)


def import_graph(package):
    """For each file of a package, the files of it that it imports. Files are relative to the package."""

    def file_of(name):
        parts = name.split(".")[1:]
        while True:
            stem = package.joinpath(*parts)
            for path in (stem / "__init__.py", stem.with_suffix(".py")):
                if path in files:
                    return path.relative_to(package)
            parts.pop()

    files = set(package.rglob("*.py"))
    return {
        path.relative_to(package): {
            file_of(name) for name in imported_names(path, package) if name.split(".")[0] == package.name
        }
        for path in files
    }


def circle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [path.as_posix() for path in error.args[1]]
    return None


def rank(path):
    """A file's place in LAYERS. A package that is not listed there is an error."""
    top = path.parts[0].removesuffix(".py")
    return -1 if len(path.parts) == 1 and top not in LAYERS else LAYERS.index(top)


GRAPH = import_graph(PACKAGE)


def test_imports_run_one_way():
    upward = [(str(path), str(used)) for path in GRAPH for used in GRAPH[path] if rank(used) > rank(path)]
    assert upward == []


def test_there_is_no_import_circle_even_inside_a_package():
    assert circle_in(GRAPH) is None


@pytest.mark.parametrize(
    "back",
    [
        "import toy.layer.first",
        "from toy.layer import first",
        "from .first import thing",
        "from . import first",
        "def late():\n    from toy.layer.first import thing",
        "if TYPE_CHECKING:\n    from toy.layer.first import thing",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, back):
    layer = tmp_path / "toy" / "layer"
    layer.mkdir(parents=True)
    (layer / "first.py").write_text("from toy.layer.second import other")
    (layer / "second.py").write_text("")
    assert circle_in(import_graph(layer.parent)) is None
    (layer / "second.py").write_text(back)
    assert set(circle_in(import_graph(layer.parent))) == {"layer/first.py", "layer/second.py"}


def test_the_fitting_kernel_knows_no_study_table_or_symbol():
    forbidden = ("robustmix.study", "robustmix.tables", "pandas", "sympy")
    for path in (PACKAGE / "jmmd").rglob("*.py"):
        assert [name for name in imported_names(path, PACKAGE) if name.startswith(forbidden)] == [], path


def test_no_result_stands_in_for_a_dict_through_vars():
    for path in PACKAGE.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        assert "vars" not in {node.id for node in nodes if isinstance(node, ast.Name)}, path


def test_every_public_name_exists_and_no_module_hides_one():
    assert all(getattr(rm, name) for name in rm.__all__)
    assert not set(rm.__all__) & {path.stem for path in PACKAGE.iterdir()}


def test_the_public_functions_live_in_one_place():
    functions = [getattr(rm, name) for name in rm.__all__ if name.islower() and name != "__version__"]
    assert {function.__module__ for function in functions} == {"robustmix.api"}


def test_the_command_starts_without_a_heavy_library():
    script = "import sys, robustmix.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    heavy = {"numpy", "scipy", "pandas", "sympy", "pydantic", "pyomo", "cvxpy", "plotly"}
    assert heavy.isdisjoint(loaded.stdout.split())
