# The paper's source: B mesons decay to the long-lived particle and a K or K*. GeV.
production:
  mesons: null  # a table with the columns id, px, py, pz; null is the shipped one
  k_star: true
  b_mass: 5.279
  k_mass: 0.494
  k_star_mass: 0.892
  # f0 = f0_scale / (1 - m^2 / f0_pole)
  f0_scale: 0.330
  f0_pole: 37.46
  # A0 = a0_scale / (1 - m^2 / b_mass^2) - a0_second_scale / (1 - m^2 / a0_second_pole)
  a0_scale: 1.364
  a0_second_scale: 0.990
  a0_second_pole: 36.78
