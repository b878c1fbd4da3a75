"""On the bench: one capture, a guided session, and trying a profile."""
