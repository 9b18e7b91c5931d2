"""What the commands do around the library: Hydra, tracking and sweeps."""
