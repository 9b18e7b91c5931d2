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

study:
  name: paper
  pairs:  # `detector` runs together with the other of its pair
    - [released_good, released_poor]
    - [good, poor]
