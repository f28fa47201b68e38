"""`robustmix app`: a front on the library for one person's browser. It has no statistics of its own."""
