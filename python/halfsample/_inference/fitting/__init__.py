"""Fitting a regression to weighted rows. It knows nothing of the design."""
