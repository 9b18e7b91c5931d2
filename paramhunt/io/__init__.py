"""Event files in and out, and atomic writes."""
