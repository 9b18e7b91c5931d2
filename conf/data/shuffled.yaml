defaults:
  - base/paper@_here_
  - _self_

pool_size: 65536
pool_steps: 98
validation_pool_size: 50000
