"""One training from its recipe to a stored and tested model."""
