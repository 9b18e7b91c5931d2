name: false_alarm
mu_b: 6.0
tilts: [-1.0, -0.5, 0.0, 0.5, 1.0]  # of the true background, relative to the assumed one
levels: [0.05, 0.00135]
sizes: [6, 20, 100]  # events, for the fixed and the smooth test on many true shapes
shapes: null  # some of those by name, as in ['slope -2',exponential]; null is all
mixes: [[4, 2], [7, 13]]  # signal and background events, for what the smooth test costs
