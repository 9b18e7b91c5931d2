kind: sharp
name: null
network:
  _target_: paramhunt.models.sharp.MixtureNetwork
  layers: 4
  units: 128
  components: 4
grid_points: 2001
module:
  _target_: paramhunt.models.lightning_modules.SharpModule
optimiser:
  _target_: torch.optim.Adam
  learning_rate: 4.0e-3
  schedule: one_cycle
  clip_gradient: 1.0
early_stopping: null
