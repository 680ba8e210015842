"""One engine each for ant colonies, annealing, genetic and tabu search. They know no problem."""
