# The diphoton set-up with the paper's source, B -> K a and K* a, and the rates of that.
defaults:
  - layout@_here_
  - b_decays@_here_
  - _self_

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
