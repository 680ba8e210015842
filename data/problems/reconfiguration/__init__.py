"""Feeder reconfiguration: tables and arrays."""
