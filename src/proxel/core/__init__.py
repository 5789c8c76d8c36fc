"""What every problem and solver shares: contracts, the driver, compilation and threads."""
