"""`compare`: many trials, where they run, and what they add up to."""
