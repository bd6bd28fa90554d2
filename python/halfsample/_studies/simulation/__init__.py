"""Simulation studies: repeated sampling from a known population."""
