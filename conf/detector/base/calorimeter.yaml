# The pointing resolution of SHiP's Letter of Intent (CERN-SPSC-2022-032).
resolution:
  angle: 0.0
  angle_stochastic: 0.015  # from a test beam
  isotropic: true  # our assumption
  energy: 0.01  # our assumption, as is the next
  energy_stochastic: 0.12
