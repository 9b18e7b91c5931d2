"""What is known of the background, and the checks of whether the data agree with that."""
