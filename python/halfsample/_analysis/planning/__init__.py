"""What `halfsample.planning` rests on. It knows nothing of designs."""
