"""Joint mean and dispersion models: arrays in, coefficients out. Nothing here knows a name or a file."""
