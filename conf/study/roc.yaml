name: roc
trainings: 1  # more than one trains the pair networks again with further seeds
n_bins: [5, 6, 7, 9, 11, 14, 18, 24, 30, 48, 80, 150]
