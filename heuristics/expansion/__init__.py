"""Distribution expansion: its construction and moves."""
