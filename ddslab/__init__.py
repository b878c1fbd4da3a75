"""Dispersive delay structures, from a specification to a measured board."""

__version__ = "0.1.0"
