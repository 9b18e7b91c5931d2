# @package _global_
defaults:
  - override /model: eco_twin
  - override /data: true_pairs

trainer:
  max_epochs: 15
