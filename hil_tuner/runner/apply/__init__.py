"""Writes a proposal to the PLC and verifies it, or takes it back."""
