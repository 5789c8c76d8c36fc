"""Default calls, with only the import changed."""
