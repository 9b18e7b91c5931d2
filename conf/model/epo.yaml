defaults:
  - base/paper@_here_
  - _self_

kind: epo
network:
  _target_: paramhunt.models.epo.PosteriorPairNetwork
  filters: [64, 64, 128]
  floor: -4.0
module:
  _target_: paramhunt.models.lightning_modules.EPOModule
optimiser:
  learning_rate: 5.0e-4
