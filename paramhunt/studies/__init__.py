"""One file a study; each computes a table."""
