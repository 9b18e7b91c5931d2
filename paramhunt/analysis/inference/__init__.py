"""What the events say of a signal: its posterior, its intervals and their errors."""
