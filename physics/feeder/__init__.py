"""What the three feeder evaluators share: the AC sweep, and the limits on it."""
