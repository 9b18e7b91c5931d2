"""The likelihood of channels that share a signal, at any points. A test at a named mass is its smallest case."""
