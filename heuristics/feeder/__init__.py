"""What the searches over radial networks share."""
