import pytest

import robustmix as rm
from tests.support import ROOT


@pytest.fixture(scope="session")
def tablet():
    """The report on a study with two responses. Its slider is short, as each position is a slow search."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("robustmix.reporting.target_sweep._MOST_TARGETS_IF_SLOW", 2)
        made = rm.report(ROOT / "examples" / "tablet" / "study.toml", bootstrap=0, certify=False)
        assert made.whatif  # it is solved when it is first read
    return made
