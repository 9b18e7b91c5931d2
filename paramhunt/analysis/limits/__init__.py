"""Limits on yields, branching ratios and couplings, and the preferred region."""
