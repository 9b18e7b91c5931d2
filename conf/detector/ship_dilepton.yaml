# A simplified model: B -> K X, and X decays by flat phase space to two massless leptons and one unseen particle.
# GeV and metres.
defaults:
  - base/beam_dump@_here_
  - base/b_decays@_here_
  - _self_

_target_: paramhunt.physics.dilepton.DileptonSimulator
name: ship_dilepton
prior:  # after selection
  mass: [0.3, 4.5]  # log-uniform
  unseen_share: [0.0, 0.9]  # the unseen particle's mass over that of X; uniform
production:
  k_star: false  # its share follows from the form factors of a pseudoscalar, which X need not be
geometry:
  tracker_z: 90.0
  tracker_width: 4.0
  tracker_height: 6.0
selection:  # on true values
  min_momentum: 1.0
resolution:  # our assumptions, with p in GeV
  # (sigma / p)^2 = momentum^2 + (momentum_curvature * p)^2
  momentum: 0.005
  momentum_curvature: 0.0003
  # In each slope, sigma^2 = slope^2 + (slope_scattering / p)^2
  slope: 0.0001
  slope_scattering: 0.002
  position: 0.0002
analysis:  # has no effect on events, so it is no part of a model's detector
  benchmarks:
    - {mass: 1.0, unseen_share: 0.15}
    - {mass: 1.5, unseen_share: 0.7}
    - {mass: 3.5, unseen_share: 0.85}
  benchmark_ctau_over_mass: 100.0
  bump_range: [-1.6, 0.7]  # log10(corrected mass / GeV)
  bump_bins: [40, 30, 30]  # edges, for each benchmark: about the best for 4 signal and 2 background events
