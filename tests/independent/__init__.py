"""A second opinion on the optimiser, written from the docs with numpy and scipy alone.

Nothing here imports robustmix, so a fault there cannot hide itself by being repeated here.

| Module | Job |
|---|---|
| `region` | The recipes that the mixture's own rules allow |
| `evaluator` | The mean and SD of each response, by Gauss quadrature |
| `rules` | The limits and the objective that a study states, and how closely each is judged |
| `search` | The best recipe that sampling, enumeration and polishing can find |
| `variables`, `surfaces`, `studies` | Seeded studies that mix the features |
| `audit` | What is wrong with an answer |
"""
