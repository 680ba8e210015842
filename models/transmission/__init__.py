"""Transmission expansion: its Pyomo models."""
