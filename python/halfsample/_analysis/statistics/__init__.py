"""Statistics, each written once for every variance method."""
