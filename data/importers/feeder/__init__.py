"""From an imported network to the tables of a feeder problem."""
