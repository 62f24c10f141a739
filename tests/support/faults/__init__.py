"""Seeded runs with faults, and a checker that judges them from the PLC's side alone."""
