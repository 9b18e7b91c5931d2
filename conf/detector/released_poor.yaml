# What the paper's poor-resolution figures were made with.
defaults:
  - poor
  - base/released@_here_
  - _self_

name: released_poor
resolution:
  energy: 0.05
