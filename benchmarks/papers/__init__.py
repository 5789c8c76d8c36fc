"""The experiments of the three papers, one command each. See `docs/papers.md`."""
