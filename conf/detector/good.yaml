# The paper's text, good resolution.
defaults:
  - base/alp_from_b@_here_
  - _self_

name: good
resolution:
  energy: 0.05
  angle: 0.005
analysis:
  bump_bins: [4, 11, 48]
