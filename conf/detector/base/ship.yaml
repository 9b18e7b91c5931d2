# The SHiP set-up that every shipped detector starts from. GeV, metres and radians.
_target_: paramhunt.physics.alp.AlpSimulator
name: ???
prior:  # log-uniform, after selection
  mass: [0.1, 4.5]
  ctau_over_mass: [0.05, 500.0]
production:
  mesons: null  # a table with the columns id, px, py, pz; null is the shipped one
  k_star: true
  b_mass: 5.279
  k_mass: 0.494
  k_star_mass: 0.892
  # f0 = f0_scale / (1 - m^2 / f0_pole)
  f0_scale: 0.330
  f0_pole: 37.46
  # A0 = a0_scale / (1 - m^2 / b_mass^2) - a0_second_scale / (1 - m^2 / a0_second_pole)
  a0_scale: 1.364
  a0_second_scale: 0.990
  a0_second_pole: 36.78
geometry:  # full widths and heights, centred on the beam
  front_z: 32.0
  front_width: 1.2
  front_height: 3.5
  back_z: 82.0
  back_width: 3.9
  back_height: 6.0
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
  smooth_scale: 0.25  # a smooth background has no structure narrower than this, in log10(m)
  known_particles:  # they decay to two photons too, so an excess at their mass gets a warning
    - {name: "\u03c00 (pi0)", mass: 0.135}
    - {name: K_L, mass: 0.498}
    - {name: "\u03b7 (eta)", mass: 0.548}
  max_energy: 2000.0  # a file with more is taken to be in another unit
  rates:  # for `protons=`: events = protons * the first five keys * BR(B -> K(*) a) * acceptance
    b_pairs_per_proton: 1.6e-7  # SensCalc
    cascade: 1.7  # SensCalc
    mesons_per_pair: 1.644  # B0 and B+-; SensCalc
    photon_branching: 1.0
    efficiency: 1.0
    # The W-coupled ALP, as in ALPINIST.
    sin2_theta_w: 0.2152
    weak_coupling: 0.6529
    top_mass: 173.0
    w_mass: 80.379
    ckm: 0.03975  # V_tb V_ts
    b_lifetime: 1.638e-12  # seconds
