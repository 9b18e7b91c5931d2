defaults:
  - base/paper@_here_
  - _self_

kind: eco
network:
  batch_norm: true
optimiser:
  learning_rate: 2.4e-3
