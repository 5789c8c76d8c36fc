"""Pieces that several solvers share."""
