"""Whose each value in the PLC is, what may be written, and in which order. It never touches a PLC."""
