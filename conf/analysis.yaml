threshold: 0.68  # of the cleaning, for eco and epo
n_bins: null  # bin edges of the bump hunt; null takes the detector's
background:
  index: 0.0  # dN/d ln m is proportional to m^index
  table: null  # a file with the columns mass and dn_dm or dn_dlogm; it is multiplied by m^index
