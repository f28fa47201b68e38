"""The fitted model as an immutable value: fit it, predict from it, diagnose it, save it and load it."""
