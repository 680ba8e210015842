"""Feeder reconfiguration: its construction and moves."""
