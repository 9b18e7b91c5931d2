# The SHiP set-up that every diphoton detector starts from, whatever makes its ALPs. GeV, metres and radians.
defaults:
  - beam_dump@_here_
  - _self_

_target_: paramhunt.physics.alp.AlpSimulator
name: ???
prior:  # log-uniform, after selection
  mass: [0.1, 4.5]
geometry:  # full widths and heights, centred on the beam
  calorimeter_z: 93.0
  calorimeter_width: 4.0
  calorimeter_height: 6.0
selection:  # on true values
  min_energy: 1.0
  min_separation: 0.1
resolution:  # sigma^2 = constant^2 + stochastic^2 / (E / GeV)
  energy: ???  # relative
  energy_stochastic: 0.0
  angle: ???
  angle_stochastic: 0.0
  position: 0.001
  isotropic: false  # smear both transverse directions instead of theta and phi
  energy_floor: 1.0
  theta_floor: ${.angle}
analysis:  # has no effect on events, so it is no part of a model's detector
  benchmarks: [0.2, 1.0, 4.0]
  benchmark_ctau_over_mass: 1.0
  bump_range: [-1.5, 0.8]  # log10(m_gg / GeV)
  bump_bins: [4, 11, 30]  # edges, for each benchmark
  known_particles:  # they decay to two photons too, so an excess at their mass gets a warning
    - {name: "\u03c00 (pi0)", mass: 0.135}
    - {name: K_L, mass: 0.498}
    - {name: "\u03b7 (eta)", mass: 0.548}
