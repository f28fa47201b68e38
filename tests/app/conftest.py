import pytest

from robustmix.app.worker import perform
from robustmix.app.workspace import Workspace
from tests.app.running import Running


@pytest.fixture(scope="session")
def app(tmp_path_factory):
    with Running(tmp_path_factory.mktemp("work")) as running:
        yield running


@pytest.fixture
def project(tmp_path):
    return Workspace(tmp_path / "work").create()


@pytest.fixture
def task(project, monkeypatch, without_spare_cores):
    """Do a task in this process, as the worker would."""
    monkeypatch.setenv("ROBUSTMIX_DEBUG", "1")
    return lambda name, **request: perform(project, name, request, lambda _: None)
