# As poor, with the angular resolution in both transverse directions.
defaults:
  - poor
  - _self_

name: isotropic
resolution:
  isotropic: true
