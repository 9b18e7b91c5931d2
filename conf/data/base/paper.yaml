batch_size: 4096
sample_size: 500000  # rows an epoch, validation included: pairs, or each of NRE's 250k events twice
validation_fraction: 0.2
