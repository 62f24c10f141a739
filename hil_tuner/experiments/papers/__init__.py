"""The papers' relay tests: `parallel_relays` for `pid-p`, and `single_relay` for `simc`.

Both size their relays (`cycle_sizing`), run them until the cycles repeat (`oscillation`), read the cycles
(`cycles`) and fit a model to them (`two_lags`).
"""
