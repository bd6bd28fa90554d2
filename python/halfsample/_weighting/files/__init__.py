"""The weights of a design as a table or a file, and a design from such a file."""
