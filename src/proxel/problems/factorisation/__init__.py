"""A matrix as codes times a dictionary."""
