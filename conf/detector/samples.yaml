# Your own simulation, as tables. It may fill the prior, or lie at a few masses only: docs/samples.md.
_target_: paramhunt.physics.table_simulator.TableSimulator
name: samples
file: ???  # a file, glob or list with the true mass in a column; or [{file:a.csv,mass:55,generated:8000},...], or a YAML file of that
features: ???  # the columns that the networks see, as in [pt,eta]
parameter: mass  # the searched label; {name:mass,unit:GeV} gives it a unit, and low, high and log set its prior
second: null  # a column with a second label, such as the lifetime
weight: null  # the column of weights; one that is named weight needs no key
tree: null  # of ROOT files with several
encoding: null
columns: {}  # +detector.columns.pt=Muon_pt reads a feature from a column of another name
units: {}
