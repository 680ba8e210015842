"""Transmission expansion: its evaluator."""
