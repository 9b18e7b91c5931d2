# @package _global_
defaults:
  - override /model: sharp
  - override /data: labelled

trainer:
  max_epochs: 30
