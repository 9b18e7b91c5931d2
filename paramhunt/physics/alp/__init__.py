"""All that is particular to the axion-like particle: its production, decay and measurement, and its file layouts."""

from paramhunt.physics.alp.simulator import AlpSimulator, diphoton_mass

__all__ = ["AlpSimulator", "diphoton_mass"]
