import pytest

from robustmix.optimization.analysis import answer, conflicts


@pytest.fixture
def without_explanations(monkeypatch):
    """For tests that read no `binding`, `nearest`, `conflict` or `attainable`. Each takes many solves."""
    monkeypatch.setattr(answer, "binding", lambda *_: ([], True))
    monkeypatch.setattr(conflicts, "nearest", lambda *_: None)
    monkeypatch.setattr(conflicts, "conflict", lambda *_: conflicts.Conflict([], is_smallest=True))
    monkeypatch.setattr(conflicts, "attainable", lambda *_: ([], True))
