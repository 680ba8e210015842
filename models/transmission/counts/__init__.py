"""The master problem of a Benders decomposition (Benders, 1962), for transmission with no cost of operation.

A *slot* is a corridor that can grow, in one stage. exactly[k, s] = 1 if slot s has k new circuits by then.

    minimise  Σ_s Σ_k cost[k, s] · exactly[k, s]
    where     Σ_k exactly[k, s] = 1                               for each slot
              Σ_s Σ_k coefficients[k, s] · exactly[k, s] ≥ rhs    for each feasibility cut

The cuts are far too many to list, so branch and cut separates each when a point breaks it.
"""
