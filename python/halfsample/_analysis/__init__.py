"""One file or folder for each thing that a user can ask of a design."""
