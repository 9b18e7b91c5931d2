# @package _global_
# evaluate: sensitivity against angular resolution. It trains what it needs.
methods: [bump, likelihood]
train_missing: true

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      detector.resolution.angle: 0.005,0.01,0.02,0.04
