# The paper's text, poor resolution.
defaults:
  - base/alp_from_b@_here_
  - _self_

name: poor
resolution:
  energy: 0.1
  angle: 0.01
