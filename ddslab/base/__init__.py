"""Errors, units, reading TOML, finding built-in files and safe writes."""
