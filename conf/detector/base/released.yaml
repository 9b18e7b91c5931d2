# How the published figures were made: K only, and a decay volume of constant height.
production:
  k_star: false
geometry:
  front_height: 6.0
