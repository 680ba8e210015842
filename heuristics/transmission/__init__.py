"""Transmission expansion: its construction and moves."""
