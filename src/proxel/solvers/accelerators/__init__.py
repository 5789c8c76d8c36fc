"""Outer loops that speed up any inner solver."""
