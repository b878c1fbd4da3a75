"""Analyser profiles, capture and the simulated analyser."""
