# @package _global_
# train: search for the best `objective`, by default the validation loss. Needs the `search` extra.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0  # a search that is started again proposes the same trials, and skips the finished ones
    params:
      model.optimiser.learning_rate: tag(log, interval(2.0e-4, 5.0e-2))
      model.network.units: choice(32, 64, 128)
      model.network.layers: range(2, 6)
