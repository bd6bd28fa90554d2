"""Weighted totals by domain and sampled unit, and smooth functions of them."""
