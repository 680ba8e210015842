"""Transmission expansion: tables and arrays."""
