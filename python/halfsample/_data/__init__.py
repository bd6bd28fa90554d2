"""From files to columns and codes."""
