"""The figures, with one module for each kind of problem. Only these import matplotlib."""
