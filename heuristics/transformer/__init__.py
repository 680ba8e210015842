"""Transformer sizing: its construction and moves."""
