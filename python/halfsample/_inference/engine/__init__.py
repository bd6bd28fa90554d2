"""Runs any statistic under any variance method."""
