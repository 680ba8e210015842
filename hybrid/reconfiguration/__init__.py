"""Feeder reconfiguration: its routes, and the order of its steps."""
