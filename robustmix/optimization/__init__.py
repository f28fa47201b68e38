"""One problem form and three solvers for it: local, convex and proof. What-if sweeps and rounding."""
