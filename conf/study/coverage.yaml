name: coverage
combined: [1, 4, 8]  # signal events that share their parameters
signal_dropped: [4, 1]  # signal and background events
background_kept: [3, 2]
reference_detector: near_perfect  # for the check against m_gg; null skips it
map_sizes: [5, 30, 100]  # signal events, for the coverage at fixed true values; [] skips it
map_places:  # those values, as shares of each prior's axis
  - [0.0, 0.07, 0.29, 0.605, 0.97, 0.994, 1.0]
  - [0.0, 0.075, 0.325, 1.0]
map_toys: 100
