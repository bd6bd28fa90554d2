"""Drawing samples from a frame."""
