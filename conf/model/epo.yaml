defaults:
  - base/paper@_here_
  - _self_

kind: epo
network:
  filters: [64, 64, 128]
  floor: -4.0
optimiser:
  learning_rate: 5.0e-4
