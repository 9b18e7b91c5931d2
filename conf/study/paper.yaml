# @package _global_
defaults:
  - statistic@study.parts.statistic
  - sensitivity@study.parts.sensitivity
  - roc@study.parts.roc
  - threshold@study.parts.threshold
  - coverage@study.parts.coverage
  - scaling@study.parts.scaling
  - examples@study.parts.examples
  - false_alarm@study.parts.false_alarm
  - override /detector: released_poor
  - _self_

study:
  name: paper
  parts:
    # The coverage map and the smooth test are no part of the paper.
    coverage:
      map_sizes: []
    false_alarm:
      sizes: []
      mixes: []
  pairs:  # `detector` runs together with the other of its pair
    - [released_good, released_poor]
    - [good, poor]
