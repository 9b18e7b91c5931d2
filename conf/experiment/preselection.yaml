# @package _global_
defaults:
  - override /model: preselection
  - override /data: against_background

trainer:
  max_epochs: 40
