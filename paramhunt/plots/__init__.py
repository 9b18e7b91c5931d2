"""Tables and results in, figures and the report out."""
