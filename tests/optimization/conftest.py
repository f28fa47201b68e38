import pytest

from robustmix.optimization.analysis import answer, conflicts
from robustmix.optimization.solvers import local


@pytest.fixture
def short_search(monkeypatch):
    """One start for each component, for tests of an `optimal` answer. The proof must make up for the rest."""
    monkeypatch.setattr(local, "_BASE_STARTS", 0)


@pytest.fixture
def without_explanations(monkeypatch):
    """For tests that read no `binding`, `nearest`, `conflict` or `attainable`. Each takes many solves."""
    monkeypatch.setattr(answer, "binding", lambda *_: ([], True))
    monkeypatch.setattr(conflicts, "nearest", lambda *_: None)
    monkeypatch.setattr(conflicts, "conflict", lambda *_: conflicts.Conflict([], is_smallest=True))
    monkeypatch.setattr(answer, "attainable", lambda *_: ([], True))
