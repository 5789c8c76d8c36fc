"""Standard errors, intervals and tests for unpenalised linear models."""
