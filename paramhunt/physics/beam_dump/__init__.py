"""What all long-lived particles of a beam dump share: their sources, their flight and the decay volume."""
