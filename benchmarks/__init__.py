"""Speed and memory beside baselines: `make bench`, or `python -m benchmarks NAME ...`."""
