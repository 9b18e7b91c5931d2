_target_: paramhunt.data.single.LabelledData
batch_size: 2048
sample_size: 500000
validation_fraction: 0.1
pool_size: 131072
pool_steps: 128
validation_pool_size: 50000
