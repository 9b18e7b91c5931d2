defaults:
  - common
  - analysis
  - _self_
  - detector: poor
  - study: statistic
  - logger: wandb
  - debug: null
  - sweep: null
  - cluster: null

methods: [bump, eco, epo, likelihood]  # also eco_twin, epo_sharp, likelihood_nre, and any model's name
models:  # auto, shipped, latest or a path; +models.NAME=PATH adds a further one to the methods
  nre: auto
  sharp: auto
  eco: auto
  epo: auto
  epo_sharp: auto
trust: []  # the classes of your own that a model's file may ask for
objective: null  # the figure by which a sweep is ranked; null takes the study's main one
train_missing: false
reuse: true  # take a study's tables from the store if nothing behind them has changed
debug_run: false
background:
  shape: fixed  # for study=reach: smooth takes any smooth shape, as a hunt's verdict does unless one is stated
overlays: []  # for study=reach: files of your own contours, with the columns mass and coupling
hepdata: false  # for study=reach: also write its contours as a HEPData submission
toys:
  count: 10000  # a point
  background: 250000  # for each null distribution; caps Z at 4.6
  replicas: 5  # independent pools of events, whose spread gives the errors
  pool_scale: 1.0

hydra:
  help:
    header: |
      Measure how the methods perform. A study writes tables, figures and metrics.

        paramhunt evaluate study=roc detector=poor
        paramhunt evaluate study=sensitivity methods=[bump,likelihood] models.sharp=latest
        paramhunt evaluate study=reach detector=ship study.protons=6e20 study.mu_b=2 background.shape=smooth
        paramhunt evaluate study=paper
        paramhunt evaluate sweep=resolution
