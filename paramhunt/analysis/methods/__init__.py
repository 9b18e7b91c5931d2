"""Bump, ECO and EPO, likelihood: events in, a statistic and a selection out."""
