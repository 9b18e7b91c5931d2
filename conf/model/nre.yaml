defaults:
  - base/paper@_here_
  - _self_

kind: nre
optimiser:
  learning_rate: 2.4e-2
early_stopping:
  monitor: val_loss
  mode: min
