"""Distribution expansion: its routes, and the order of its steps."""
