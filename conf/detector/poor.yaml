# The paper's text, poor resolution.
defaults:
  - base/ship@_here_
  - _self_

name: poor
resolution:
  energy: 0.1
  angle: 0.01
