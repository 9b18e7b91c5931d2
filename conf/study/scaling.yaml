name: scaling
max_events: 8
