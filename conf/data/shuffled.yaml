defaults:
  - base/paper@_here_
  - _self_

_target_: paramhunt.data.single.ShuffledData
pool_size: 65536
pool_steps: 98
validation_pool_size: 50000
