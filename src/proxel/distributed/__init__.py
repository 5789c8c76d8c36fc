"""A linear problem whose rows stay on Dask's workers. Only this package imports Dask."""
