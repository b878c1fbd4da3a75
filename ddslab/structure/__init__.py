"""Specification, stack, cross-section solver, sections and geometry."""
