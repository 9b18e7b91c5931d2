"""Parameters in, measured events out."""
