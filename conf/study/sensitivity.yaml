name: sensitivity
step: 0.5
max_mu_b: 6.0
max_mu_s: 4.0
