defaults:
  - eco
  - _self_

# The authors' released models differ from their text in this.
optimiser:
  learning_rate: 2.4e-2
