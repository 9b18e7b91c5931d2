name: closure
methods: [likelihood]  # or [likelihood_nre]
systematics:  # as in `hunt`; a source that the simulator does not offer is left out
  scale: 0.03
  resolution: 0.3
  alignment: 0.001
  tails: 0.1
mu_s: 12.0  # of the middle benchmark
mu_b: 4.0
sizes: [20, 200]  # events, for the false alarms
