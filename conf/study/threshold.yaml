name: threshold
thresholds: [0.08, 0.16, 0.24, 0.32, 0.4, 0.44, 0.48, 0.52, 0.56, 0.6, 0.62, 0.64, 0.66, 0.68, 0.7, 0.72, 0.74, 0.76,
  0.8, 0.84, 0.88, 0.92, 0.95, 0.98]
n_bins: [4, 5, 6, 7, 9, 11, 14, 18, 24, 30, 38, 48, 64]
mu_b: [1.0, 2.0, 4.0, 6.0]  # each against itself plus each mu_s
mu_s: [1.0, 2.0, 3.0, 4.0]
fixed_size: 6  # the appendix's measure: this many events, of which these are signal
fixed_signal: [2, 3, 4, 5]
