_target_: lightning.pytorch.loggers.TensorBoardLogger
wandb: false
tensorboard: true  # the curves, scores and figures go to the folder tensorboard of the run
