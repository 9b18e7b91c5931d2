# `ship` with ALPs from your own tables, in EventCalc-SHiP's formats.
defaults:
  - base/layout@_here_
  - base/calorimeter@_here_
  - _self_

name: ship_tables
production:
  kind: tables
  distributions: ???  # DoubleDistr-*.txt: mass, angle, energy and density. Those of a list are summed.
  yields: ???  # Total-yield-*.txt for each: mass, and ALPs a proton over the coupling squared
  lifetime: ???  # ctau-*.txt: mass, and ctau in metres times the coupling squared
analysis:
  rates:
    description: ALP from tabulated spectra
    coupling: g
    symbol: null  # what figures show in the place of that name
    unit: 1/GeV
    coupling_range: [1.0e-10, 0.1]  # to scan
    photon_branching: 1.0  # a number, or a file of mass and branching ratio
    efficiency: 1.0
