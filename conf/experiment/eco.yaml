# @package _global_
defaults:
  - override /model: eco
  - override /data: pairs
