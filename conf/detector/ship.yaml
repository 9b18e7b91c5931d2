# Our geometry with SHiP's calorimeter.
defaults:
  - base/alp_from_b@_here_
  - base/calorimeter@_here_
  - _self_

name: ship
