_target_: ionisation.Ionisation
name: ionisation
scatter: 0.4
