"""Hands the loops back: at the end of a run, after a fault, or after a kill."""
