defaults:
  - base/paper@_here_
  - _self_

kind: eco
network:
  _target_: paramhunt.models.eco.ObservablePairNetwork
  batch_norm: true
module:
  _target_: paramhunt.models.lightning_modules.ECOModule
optimiser:
  learning_rate: 2.4e-3
