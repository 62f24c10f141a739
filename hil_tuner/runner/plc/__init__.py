"""Reads and writes the PLC. Every write passes the gate here."""
