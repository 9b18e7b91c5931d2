name: false_alarm
mu_b: 6.0
tilts: [-1.0, -0.5, 0.0, 0.5, 1.0]  # of the true background, relative to the assumed one
levels: [0.05, 0.00135]
