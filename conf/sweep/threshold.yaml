# @package _global_
# evaluate: a job for each threshold. study=threshold scans them in one job.
methods: [eco, epo]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      threshold: 0.5,0.6,0.68,0.76,0.85
