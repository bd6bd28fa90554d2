"""Regression models under the design."""
