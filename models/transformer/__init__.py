"""Transformer sizing: its Pyomo models."""
