"""A long-lived particle that decays to two leptons and something unseen: its decay, its tracks and what they show."""

from paramhunt.physics.dilepton.simulator import DileptonSimulator

__all__ = ["DileptonSimulator"]
