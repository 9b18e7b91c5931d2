_target_: lightning.pytorch.loggers.WandbLogger
wandb: true
# Where a key is null or empty, W&B's own settings and environment variables decide.
project: null  # and failing those, paramhunt
entity: null
group: null  # and failing those, a sweep's group is named after its folder
tags: []
mode: auto  # as W&B is set, but offline without a login or a network
log_model: true  # a trained model becomes an artifact
