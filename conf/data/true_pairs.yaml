_target_: paramhunt.models.twin.TruePairData
batch_size: 512
sample_size: 170000
validation_fraction: 0.1
pool_size: 131072
pool_steps: 300
validation_pool_size: 100000
group_size: 4
