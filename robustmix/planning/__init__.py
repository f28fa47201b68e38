"""Planning an experiment, adding runs to one, and confirming a blend."""
