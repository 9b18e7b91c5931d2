# Our geometry with SHiP's calorimeter.
defaults:
  - base/ship@_here_
  - base/calorimeter@_here_
  - _self_

name: ship
