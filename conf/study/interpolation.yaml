name: interpolation
experiment: sharp  # or nre
epochs: 10  # of each training
