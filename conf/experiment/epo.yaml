# @package _global_
defaults:
  - override /model: epo
  - override /data: posterior_pairs
