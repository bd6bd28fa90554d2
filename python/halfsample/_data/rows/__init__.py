"""Columns, conditions and groups of rows, in memory or streamed."""
