"""Transmission expansion in the circuits alone, for studies with no cost of operation.

A *slot* is a corridor that can grow, in one stage. exactly[k, s] = 1 if slot s has k new circuits by then.

    minimise  Σ_s Σ_k cost[k, s] · exactly[k, s]
    where     Σ_k exactly[k, s] = 1                        for each slot
              Σ_s Σ_k worth[k, s] · exactly[k, s] ≥ need   for each row

The rows are far too many to list, so each is made when a point breaks it.
"""
