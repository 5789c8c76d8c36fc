"""A linear model during a solve: its margins, loss and gradient at a point."""
