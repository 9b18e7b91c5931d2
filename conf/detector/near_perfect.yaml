# For checking posterior widths: m_gg measures the mass, and only the energies limit it.
defaults:
  - good
  - _self_

name: near_perfect
resolution:
  energy: 0.03
  angle: 1.0e-5
  position: 1.0e-5
