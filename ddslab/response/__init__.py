"""S-parameter files, group delay and quality checks."""
