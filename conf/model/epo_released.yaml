defaults:
  - epo
  - _self_

# The authors' released models differ from their text in this.
network:
  floor: -3.0
