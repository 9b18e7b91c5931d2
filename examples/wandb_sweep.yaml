# A sweep that W&B steers. `wandb sweep examples/wandb_sweep.yaml` prints the command that starts an agent.
project: paramhunt
program: paramhunt.train
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - experiment=eco  # what all runs share goes here
  - objective=test_mean_z
  - ${args}
method: grid
metric:
  name: objective  # with the sign that makes the lowest the best
  goal: minimize
parameters:  # any key of the command line, written with dots
  detector:
    values: [poor, good]
  model.optimiser.learning_rate:
    values: [5.0e-4, 2.4e-3]
