"""Calibration kits and fixture removal."""
