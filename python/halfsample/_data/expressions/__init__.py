"""Conditions and computed variables: reading them from text, making them safe, and describing them."""
