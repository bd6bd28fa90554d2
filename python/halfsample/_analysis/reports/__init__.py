"""Sampling-error reports, the models that carry their figures to other statistics, and design-effect components."""
