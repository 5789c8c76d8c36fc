"""The contract between a problem and a solver, and the driver that runs one on the other."""
