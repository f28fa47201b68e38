"""Three solvers for the one problem form: local search, convex programming and the global proof."""
