kind: eco
network:
  _target_: own_network.Distance
  units: 64
module:
  _target_: own_network.BrierModule
optimiser:
  _target_: torch.optim.AdamW
  learning_rate: 1.0e-2
  schedule: cosine
