"""Side constraints: an extension's linear rows and costs on a plan, as arrays that any master or heuristic can take.

`terms` says what they may read of a plan, `constraints` holds them, `presolve` moves what it can into the study's own
data, `multipliers` dualises them, and `block` writes them into any Pyomo model.
"""
