name: reach
protons: 6.0e20
mu_b: 2.0  # expected background events
level: 0.9  # of the exclusion
masses: 25  # evenly over the prior; a few more follow each contour to its tip
