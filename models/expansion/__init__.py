"""Distribution expansion: its Pyomo models."""
