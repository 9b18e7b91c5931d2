kind: sharp
network:
  layers: 4
  units: 128
  components: 4
grid_points: 2001
optimiser:
  learning_rate: 4.0e-3
  schedule: one_cycle
  clip_gradient: 1.0
early_stopping: null
