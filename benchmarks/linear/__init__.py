"""Linear models: time against the peers, and the cost of a pass."""
