"""The full-wave model: a calibrated mesh, a solver in its own process, and waves from its probes."""
