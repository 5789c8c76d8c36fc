"""The calls that users make, and the names that they choose solvers by."""
