"""What `solver="auto"` does: the plan, and the routes on which many solutions share their work."""
