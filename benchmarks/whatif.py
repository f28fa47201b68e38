"""A sweep of 100 targets on bread against 100 calls of `optimize`. Both prove every answer."""

import sys

from timing import BREAD, seconds, verdict  # isort: skip

import numpy as np

import robustmix as rm

if __name__ == "__main__":
    model, targets = rm.fit(BREAD / "published.toml"), np.linspace(450, 549, 100)
    for row, alone in zip(rm.whatif(model, targets), (rm.optimize(model, t) for t in targets), strict=True):
        assert row.status == alone.status == "optimal"
        assert np.allclose(list(row.blend.values()), list(alone.blend.values()), atol=1e-5)
    swept = seconds(lambda: rm.whatif(model, targets), 3)
    separate = seconds(lambda: [rm.optimize(model, target) for target in targets], 3)
    print(f"whatif {swept:.2f} s, separate calls {separate:.2f} s, same answers")
    sys.exit(not verdict("speed-up", separate / swept, least=5))
