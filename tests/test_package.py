import ast

import robustmix as rm
from tests.support import ROOT

PACKAGE = ROOT / "robustmix"
LAYERS = [
    "tables",
    "study",
    "jmmd",
    "moments",
    "model",
    "optimization",
    "resampling",
    "planning",
    "reporting",
    "cli",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    for path in PACKAGE.glob("*/**/*.py"):
        layer = path.relative_to(PACKAGE).parts[0]
        used = {name.split(".")[1] for name in imports(path) if name.startswith("robustmix.")} & set(LAYERS)
        assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_the_fitting_kernel_knows_no_study_table_or_symbol():
    for path in (PACKAGE / "jmmd").glob("*.py"):
        assert not [
            name for name in imports(path) if name.startswith(("robustmix.study", "pandas", "sympy"))
        ], path


def test_every_public_name_exists_and_no_module_hides_one():
    assert all(getattr(rm, name) for name in rm.__all__)
    assert not set(rm.__all__) & {path.stem for path in PACKAGE.iterdir()}
