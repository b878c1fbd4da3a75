"""Fitting and space mapping on plain vectors."""
