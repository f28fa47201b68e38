"""The commands' exit codes."""

EXIT_OTHER = 1
EXIT_BAD_INPUT = 2
EXIT_INFEASIBLE = 3

EXIT_BY_STATUS = {"optimal": 0, "feasible": 0, "infeasible": EXIT_INFEASIBLE, "unknown": EXIT_OTHER}
