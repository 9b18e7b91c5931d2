defaults:
  - cpu
  - _self_

strategy: ddp
devices: 2
