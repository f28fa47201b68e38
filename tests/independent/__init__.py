"""A second opinion on the optimiser, written from the docs with numpy and scipy alone.

Nothing here imports robustmix, so a fault there cannot hide itself by being repeated here.

| Module | Job |
|---|---|
| `saved` | A model file, as a study with given coefficients |
| `region`, `hull` | The recipes that the rules on the blend allow, and the mixes of the tried blends |
| `algebra` | A constraint's sums, products and ratios, multiplied out |
| `evaluator` | The mean, SD and `mean_se` of each response, by Gauss quadrature |
| `rules` | The limits and the objective that a study states, and how closely each is judged |
| `search` | The best recipe that sampling, enumeration and polishing can find |
| `variables`, `blend_rules`, `surfaces`, `studies` | Seeded studies that mix the features |
| `experiments` | Seeded runs for `auto` to fit, and a question for the fitted model |
| `audit` | What is wrong with an answer |
"""
