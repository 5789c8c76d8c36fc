"""Many solves on one prepared matrix: a path, many targets, folds. A single fit is the least."""
