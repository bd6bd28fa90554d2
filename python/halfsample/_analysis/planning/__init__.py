"""The functions of `halfsample.planning`. They work on plain numbers, and know nothing of designs."""
