import shutil
import sys
from types import SimpleNamespace

import pytest

from robustmix.cli import main
from tests.support import BREAD


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds the bread example."""
    shutil.copytree(BREAD, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROBUSTMIX_DEBUG", "1")

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["robustmix", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return call
