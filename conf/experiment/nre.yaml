# @package _global_
defaults:
  - override /model: nre
  - override /data: shuffled
