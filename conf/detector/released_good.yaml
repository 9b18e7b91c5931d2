# What the paper's good-resolution figures were made with.
defaults:
  - good
  - base/released@_here_
  - _self_

name: released_good
resolution:
  energy: 0.01
