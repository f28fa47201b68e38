"""From solutions to a recommendation: ties, binding limits, conflicts, the final check and sweeps."""
