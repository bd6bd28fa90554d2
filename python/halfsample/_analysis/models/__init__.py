"""Regression under the design: `estimation` fits a specification, and `model` presents the fit to the user."""
