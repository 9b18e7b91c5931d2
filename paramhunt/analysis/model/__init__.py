"""The statistical model: the densities of signal events, the model of the background, and their fit to the data."""
