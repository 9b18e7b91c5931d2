"""Tables and results in, figures out."""
