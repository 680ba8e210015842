"""The steps that prove a plan by its partition into feeders."""
