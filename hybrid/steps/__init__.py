"""The steps of which strategies are made. None of them knows a problem."""
