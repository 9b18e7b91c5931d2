"""Simulation as collaborations deliver it: weighted tables, often at a few masses only."""
