# What the paper's three networks share.
name: null  # by which `model=NAME` finds it in the store; null takes its kind
inputs: null  # sharp_inputs gives nre or eco the inputs of sharp instead of the paper's
network:
  layers: 4
  units: 64
  batch_norm: false
grid_points: 200
optimiser:
  _target_: torch.optim.Adam
  learning_rate: ???
  schedule: staircase  # one_cycle, cosine, or a group with the _target_ of one of torch's
  decay_rate: 0.95
  decay_steps: 500
  max_norm: 5.0
early_stopping:
  monitor: val_accuracy
  mode: max
  min_delta: 5.0e-3
  patience: 20
