"""Distribution expansion: the network that a plan makes, its evaluator and its tables."""
