# Any list or histogram of measured masses. Its likelihood is known, so it needs no training.
_target_: paramhunt.physics.peak.PeakSimulator
name: peak
range: null  # [LOW, HIGH]; values outside are dropped
resolution: null  # one standard deviation; or one at each of some values, as in [[100,0.015],[200,0.012]]
relative: true  # the resolution is a share of the value; false takes it in the value's unit
unit: GeV
width: null  # a line's natural full width, relative or not as the resolution is
tail: null  # [ALPHA, N] of a Crystal Ball's tail towards low values
gaps: null  # windows without data, as in [[120,130]]
