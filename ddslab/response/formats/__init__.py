"""One parser for each kind of S-parameter file."""
