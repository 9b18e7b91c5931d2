# The name that alp_from_b had up to release 0.3.0. It stays for users' configs that list it in their defaults.
defaults:
  - alp_from_b@_here_
