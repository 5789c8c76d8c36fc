"""`minimize` against SciPy and FISTA, and the papers' own figures."""
