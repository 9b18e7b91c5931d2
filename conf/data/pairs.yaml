defaults:
  - base/paper@_here_
  - _self_

_target_: paramhunt.data.pairs.PairData
pool_size: 131072
pool_steps: 147
validation_pool_size: 100000
group_size: 4
