"""Branch and cut over the counts of circuits, with no flows in its linear programmes."""
