"""A low-rank matrix from some of its entries."""
