import gc
import os
import shutil
import sys
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

import robustmix as rm
from robustmix.cli import main
from robustmix.model import model
from robustmix.model.evidence import unchecked
from tests.support import BREAD, chromium

# As the command does. By default, seconds go on scanning the libraries' objects for garbage.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def published():
    return rm.fit(BREAD / "published.toml")


@pytest.fixture(scope="session")
def loaves():
    """The bread study's `auto` fit. It keeps its evidence, so those refits are made once."""
    fitted = rm.fit(BREAD / "study.toml")
    # Asked for now, or a test that is `without_refits` could leave its stand-in for all the later ones.
    assert fitted.evidence["volume"].verdict == "moderate"
    return fitted


@pytest.fixture
def without_spare_cores(monkeypatch):
    """Workers change no result, and each takes over a second to start on a core that another test needs."""
    monkeypatch.setattr("robustmix.resampling.spare_cores.spare_count", lambda: 0)


@pytest.fixture
def without_refits(monkeypatch):
    """For tests that read no verdict on an `auto` fit, which takes many refits and changes no recipe."""
    weigh = model.weigh
    folds_to_refit = model.folds_to_refit

    def unless_auto(validation, diagnostics):
        is_auto = validation.fitted.doubt is not None
        return unchecked(len(validation.y), "too_few_runs") if is_auto else weigh(validation, diagnostics)

    def folds_unless_auto(validation, diagnostics):
        return [] if validation.fitted.doubt is not None else folds_to_refit(validation, diagnostics)

    monkeypatch.setattr(model, "weigh", unless_auto)
    monkeypatch.setattr(model, "folds_to_refit", folds_unless_auto)


@pytest.fixture(scope="session")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
    ) as made:
        yield made


@pytest.fixture(scope="session")
def browser():
    path = chromium()
    if path is None:
        if os.environ.get("CI"):
            pytest.fail("CI must have Chromium")
        pytest.skip(
            "no Chromium on PATH: install it, or name it in $CHROMIUM, to test the pages in a browser"
        )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def run(command, tmp_path):
    """Run a command in a folder that holds the bread example."""
    shutil.copytree(BREAD, tmp_path, dirs_exist_ok=True)
    return command


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROBUSTMIX_DEBUG", "1")

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["robustmix", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return call
