"""The three steps on one data set."""
