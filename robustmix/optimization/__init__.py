"""The problem that a study poses. `solvers` solves it, and `analysis` says what else there is to know."""
