"""What the worker does for the page. Each task takes a `Work`, and returns the JSON of its result."""
