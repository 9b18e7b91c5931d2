defaults:
  - base/paper@_here_
  - _self_

kind: nre
network:
  _target_: paramhunt.models.nre.RatioNetwork
module:
  _target_: paramhunt.models.lightning_modules.NREModule
optimiser:
  learning_rate: 2.4e-2
early_stopping:
  monitor: val_loss
  mode: min
