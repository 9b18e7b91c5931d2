# What every search at SHiP shares, whatever the particle decays to. GeV and metres.
prior:  # log-uniform, after selection
  ctau_over_mass: [0.05, 500.0]
geometry:  # the decay volume: full widths and heights, centred on the beam
  front_z: 32.0
  front_width: 1.2
  front_height: 3.5
  back_z: 82.0
  back_width: 3.9
  back_height: 6.0
analysis:
  smooth_scale: 0.25  # a smooth background has no structure narrower than this, in log10(m)
  max_energy: 2000.0  # a file with more is taken to be in another unit
