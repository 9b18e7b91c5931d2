# `ship` with the photon-coupled ALP (BC9), made by Primakoff conversion.
defaults:
  - base/layout@_here_
  - base/calorimeter@_here_
  - _self_

name: ship_photon
production:
  kind: primakoff
  beam_energy: 400.0  # of the protons
  photons: null  # for another beam, from `python -m paramhunt.physics.beam_dump.pythia --photons`; null is the shipped table
  target:  # molybdenum
    charge: 42
    mass_number: 95.95
    radiation_length: 9.80  # g/cm^2
    skin: 0.9  # of Helm's form factor, in fm
analysis:
  rates:
    description: >-
      Photon-coupled ALP (BC9), from primary photons only. For SHiP's beam and target, the normalisation agrees with
      EventCalc-SHiP but not with ALPINIST's stored table
    coupling: "g_a\u03b3\u03b3"
    symbol: $g_{a\gamma\gamma}$
    unit: 1/GeV
    coupling_range: [1.0e-10, 0.1]
    efficiency: 1.0
