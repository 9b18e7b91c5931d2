# A sweep that W&B steers. `wandb sweep examples/wandb_sweep.yaml` prints the command that starts an agent.
project: paramhunt
program: paramhunt.train
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - experiment=eco  # what all runs share goes here
  - ${args}
method: grid
metric:
  name: val_loss  # or any other figure of the run, such as test_mean_z with the goal maximize
  goal: minimize
parameters:  # any key of the command line, written with dots
  detector:
    values: [poor, good]
  model.optimiser.learning_rate:
    values: [5.0e-4, 2.4e-3]
