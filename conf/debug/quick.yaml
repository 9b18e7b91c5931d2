# @package _global_
# Seconds long, to try a command out. Its models are used only when asked for by path or as `latest`.
debug_run: true
test_events: 500
trainer:
  max_epochs: 2
data:
  batch_size: 256
  sample_size: 5120
  pool_size: 1024
  validation_pool_size: 512
toys:
  count: 100
  background: 2000
  replicas: 2
  pool_scale: 0.15
