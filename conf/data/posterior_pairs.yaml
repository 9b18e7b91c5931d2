defaults:
  - base/paper@_here_
  - _self_

_target_: paramhunt.data.pairs.PairData
# A posterior costs 200 passes through NRE, so each serves in many pairs.
pool_size: 8192
pool_steps: 294
validation_pool_size: 16384
group_size: 4
