# @package _global_
# evaluate: sensitivity against energy resolution. It trains what it needs.
methods: [bump, likelihood]
train_missing: true

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      detector.resolution.energy: 0.025,0.05,0.1,0.2
