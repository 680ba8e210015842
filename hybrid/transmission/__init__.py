"""Transmission expansion: its routes, and the order of its steps."""
