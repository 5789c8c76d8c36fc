"""Sequential quadratic programming, for a function with constraints."""
