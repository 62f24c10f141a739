"""Carries out an experiment and samples the loops, with host timing or PLC timing."""
