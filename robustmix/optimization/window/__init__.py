"""The ranges about a recipe within which every blend keeps a promise: a design space."""
