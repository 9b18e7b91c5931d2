# @package _global_
# A sweep's jobs side by side on this machine. Needs the `sweep` extra.
defaults:
  - override /hydra/launcher: joblib

hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: 2
