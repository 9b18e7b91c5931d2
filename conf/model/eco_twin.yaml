kind: eco
name: eco_twin
inputs: sharp_inputs
network:
  _target_: paramhunt.models.twin.TwinNetwork
  layers: 4
  units: 128
  dimensions: 3
module:
  _target_: paramhunt.models.twin.TwinModule
optimiser:
  _target_: torch.optim.Adam
  learning_rate: 4.0e-3
  schedule: one_cycle
  clip_gradient: 1.0
early_stopping: null
