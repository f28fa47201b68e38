"""The page's profiler: what its script needs in order to predict at any recipe, as data.

`tape` is a kind of number that records the arithmetic that is done with it. `responses` passes it through the
moments' formulas, and `rules` through the optimiser's rules and limits, so neither is written out again for
the browser. `coverage` has what the runs covered, and `variables` the sliders. `making` puts them together.
The script is in page/scripts/profiler.
"""
