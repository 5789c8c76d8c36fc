"""Nonconvex models with a structure of their own: factorisations, sparse PCA, a network."""
