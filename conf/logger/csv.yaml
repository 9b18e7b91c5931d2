_target_: lightning.pytorch.loggers.CSVLogger  # or any logger of Lightning's; +logger.KEY=VALUE gives its arguments
wandb: false
