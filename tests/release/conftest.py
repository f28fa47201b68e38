import shlex
import shutil

import pytest

from tests.release.frozen import FIXTURES


@pytest.fixture(autouse=True)
def _copies(tmp_path, monkeypatch):
    """Work on copies of the fixtures, so that no test can change them."""
    shutil.copytree(FIXTURES / "studies", tmp_path, dirs_exist_ok=True)
    shutil.copytree(FIXTURES / "models", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(run):
    """Run a command line, check its exit code, and return what it printed."""

    def call(line, code=0):
        result = run(*shlex.split(line))
        assert result.code == code, result.err
        return result.out

    return call
