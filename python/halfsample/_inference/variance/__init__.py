"""The variance methods: Taylor linearization, and replication by a scheme or by supplied weights."""
