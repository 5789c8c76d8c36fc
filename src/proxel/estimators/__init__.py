"""Estimators with scikit-learn's names, arguments and objectives."""
