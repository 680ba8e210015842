"""What the three feeder models share: radiality, DistFlow and its cuts."""
