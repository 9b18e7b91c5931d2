"""A hunt's fit in bins, for others to draw or to repeat."""
