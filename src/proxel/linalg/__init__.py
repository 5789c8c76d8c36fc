"""Dense factorisations that cope with singular matrices."""
