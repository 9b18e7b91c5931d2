name: coverage
combined: [1, 4, 8]  # signal events that share their parameters
signal_dropped: [4, 1]  # signal and background events
background_kept: [3, 2]
reference_detector: near_perfect  # for the check against m_gg; null skips it
