_target_: paramhunt.data.against_background.SignalAndBackgroundData
batch_size: 512
sample_size: 40000  # short epochs, since a network soon learns a small sample by heart
validation_fraction: 0.5
pool_size: 131072
pool_steps: 256
validation_pool_size: 20000
