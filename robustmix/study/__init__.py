"""What the user asked: the study file, its variables, terms and region, and the table of runs."""
