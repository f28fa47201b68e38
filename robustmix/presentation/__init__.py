"""Results as sentences and tables, for the terminal, notebooks and the report alike."""
