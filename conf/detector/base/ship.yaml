# Another name of alp_from_b, for users' configs that list it in their defaults.
defaults:
  - alp_from_b@_here_
