"""What the solves of the three feeder problems share."""
