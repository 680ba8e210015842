"""Reading MATPOWER files."""
