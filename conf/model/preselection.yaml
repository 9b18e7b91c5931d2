kind: preselection
name: null
network:
  _target_: paramhunt.models.preselection.SignalClassifier
  layers: 2
  units: 64
module:
  _target_: paramhunt.models.lightning_modules.PreselectionModule
optimiser:
  _target_: torch.optim.Adam
  learning_rate: 5.0e-3
  schedule: cosine
early_stopping: null
