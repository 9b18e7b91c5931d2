defaults:
  - common
  - _self_
  - detector: poor
  - model: nre
  - data: shuffled
  - trainer: cpu
  - logger: wandb
  - experiment: nre
  - debug: null
  - sweep: null
  - cluster: null

posterior: nre  # what EPO trains on: nre, sharp, latest or a path; a missing nre or sharp is trained first
reuse: null  # skip a training that has finished before; null does so in sweeps only
test_events: 20000
out: null  # a further copy of the model
debug_run: false

hydra:
  help:
    header: |
      Train a model on simulated events. Running an interrupted command again resumes it.

        paramhunt train experiment=epo detector=poor
        paramhunt train experiment=sharp detector=poor detector.resolution.angle=0.02
        paramhunt train experiment=eco debug=quick logger=csv
        paramhunt train experiment=eco sweep=seeds
