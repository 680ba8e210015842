"""Transformer sizing: tables and arrays."""
