name: examples
signal: 3
background: 2
tries: 300
