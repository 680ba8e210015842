"""Transformer sizing: its evaluator."""
