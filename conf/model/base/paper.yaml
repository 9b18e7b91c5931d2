# What the paper's three networks share.
network:
  layers: 4
  units: 64
  batch_norm: false
grid_points: 200
optimiser:
  learning_rate: ???
  schedule: staircase
  decay_rate: 0.95
  decay_steps: 500
  max_norm: 5.0
early_stopping:
  monitor: val_accuracy
  mode: max
  min_delta: 5.0e-3
  patience: 20
