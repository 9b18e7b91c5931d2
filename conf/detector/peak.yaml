# Any list of measured masses, with a Gaussian error. Its likelihood is known, so it needs no training.
_target_: paramhunt.physics.peak.PeakSimulator
name: peak
range: null  # [LOW, HIGH]; values outside are dropped
resolution: null  # one standard deviation
relative: true  # the resolution is a share of the value; false takes it in the value's unit
unit: GeV
