# @package _global_
# train or evaluate: the spread over seeds.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(5)
