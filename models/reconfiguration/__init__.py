"""Feeder reconfiguration: its Pyomo models."""
