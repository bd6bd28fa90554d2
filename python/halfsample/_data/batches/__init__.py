"""Rows that are read a batch at a time, here or on a cluster. Data in memory is the case of a single batch."""
