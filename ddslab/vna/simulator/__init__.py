"""A simulated analyser on loopback. It follows the makers' documents, and never reads a profile."""
