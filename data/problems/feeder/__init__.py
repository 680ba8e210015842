"""What the three feeder problems share: tables and arrays."""
