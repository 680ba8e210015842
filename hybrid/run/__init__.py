"""One solve: its request, its state and its result."""
