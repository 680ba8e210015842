"""Plans as people write them. Nothing here knows a problem: each has a `Notation`, made of these parts."""
