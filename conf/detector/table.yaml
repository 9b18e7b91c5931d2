# Diphoton events from your own simulation. Set geometry and resolution to roughly yours: the vertex fit uses them.
defaults:
  - poor
  - _self_

_target_: paramhunt.physics.tabulated.DiphotonTable
name: table
file: ???  # measured events with a mass column
columns: {}
units: {}
