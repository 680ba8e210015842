"""Expansion as a partition into feeders.

A source holds its voltage, so the trees behind its branches affect each other only through the buses that they cover
and the substation's capacity. `listing` lists those trees, `sizing` prices one, `relaxation` bounds the choice among
them, and `formulation` is the MILP that makes it.
"""
