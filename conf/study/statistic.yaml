name: statistic
toy_factor: 10  # times toys.count: the points are few, and are compared with published ones
points:  # mu_b + mu_s against mu_b_null
  - {mu_b: 2.0, mu_s: 4.0, mu_b_null: 6.0}
  - {mu_b: 3.0, mu_s: 3.0, mu_b_null: 3.0}
