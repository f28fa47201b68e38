"""Repeating the whole analysis on new data: simulation studies and the bootstrap."""
