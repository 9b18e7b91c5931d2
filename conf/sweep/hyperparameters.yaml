# @package _global_
# train: a grid.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.optimiser.learning_rate: 5.0e-4,2.4e-3,2.4e-2
      model.network.units: 64,128
