# That set-up with the paper's source, B -> K a and K* a.
defaults:
  - layout@_here_
  - _self_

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
analysis:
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
