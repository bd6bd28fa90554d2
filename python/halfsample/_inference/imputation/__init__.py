"""Plausible values and multiply imputed files."""
