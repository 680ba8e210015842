"""Expansion as a set partition into feeders, for branch and price (Barnhart et al., 1998).

A source holds its voltage, so the trees behind its branches affect each other only through the buses that they cover
and the substation's capacity. `listing` lists those trees, `pricing` and `sizing` find columns among them, `master`
proposes duals, `bound` says what those prove, and `formulation` is the MILP over a set of columns.
"""
