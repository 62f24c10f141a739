"""From a test on the PLC to proposed gains."""
