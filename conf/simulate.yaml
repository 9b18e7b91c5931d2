defaults:
  - common
  - detector: poor
  - _self_

n_events: 1000
mass: null  # GeV; null draws it from the prior for each event
ctau_over_mass: null  # m/GeV
shorthands: [mass, ctau_over_mass]  # the keys above that are parameters
parameters: {}  # those of your own simulator: +parameters.NAME=VALUE
out: null  # null is events.csv in the run's folder; the ending chooses the format

hydra:
  help:
    header: |
      Simulate measured events and write them to a file.

        paramhunt simulate detector=poor n_events=1000 out=background.csv
        paramhunt simulate n_events=5 mass=1.0 ctau_over_mass=1.0 seed=3 out=signal.root
