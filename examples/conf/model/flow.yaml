kind: sharp
name: flow
network:
  _target_: zuko_flow.Flow
grid_points: 801  # each costs a pass through the flow
optimiser:
  learning_rate: 4.0e-3
  schedule: one_cycle
  clip_gradient: 1.0
