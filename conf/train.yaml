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
start_from: null  # shipped, or the path of a model: the weights to start with
callbacks: {}  # Lightning's or your own: +callbacks.NAME._target_=CLASS
trust: []  # the classes of your own that a model's file may ask for
objective: null  # the figure by which a sweep is ranked, such as test_mean_z; null takes the validation loss
reuse: null  # skip a training that has finished before; null does so in sweeps only
test_events: 20000
background:  # for experiment=preselection, as are the keys down to `columns`
  events: null  # the background sample: a file, a glob or a list of them
  weight: null  # its column of weights; one named weight needs no mention
efficiency: null  # the share of the signal that the cut keeps; null takes the most sensitive cut
mu_b: null  # the background events before the cut, for that choice: a number, or weights for their sum; null takes 300
encoding: null
tree: null
units: {}  # as in hunt: +units.energy=MeV
columns: {}  # likewise: +columns.E1=e_lead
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
        paramhunt train experiment=preselection background.events=simulated.csv mu_b=weights
        paramhunt train experiment=eco model.network._target_=mine.Pairs
