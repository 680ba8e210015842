"""Each problem's `format`, its tables and their checks, and its `study`, the same case as arrays."""
