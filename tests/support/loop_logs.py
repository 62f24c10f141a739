"""Logs of one loop around `gain e^(-3s) / (20s + 1)`, with a row each second. A log is `[row, SP MV PV]`."""

import io

import numpy as np

ROWS = 500
STEPS = np.repeat([0.0, 5.0, -3.0, 2.0, 6.0], ROWS // 5)


def in_auto(gain, kp, ti_s, setpoint=STEPS, load=0.0, seed=0):
    """Under a PI. `load` is the size of a random walk's steps at the plant's input."""
    rng = np.random.default_rng(seed)
    noise, loads = rng.normal(0, 0.03, ROWS), np.cumsum(rng.normal(0, load, ROWS))
    rows, on_the_way, state, integral = [], [0.0] * 3, 0.0, 0.0
    for k in range(ROWS):
        error = setpoint[k] - state - noise[k]
        integral += kp * error / ti_s
        mv = np.clip(integral + kp * error, -50, 50)
        rows.append((setpoint[k], mv, state + noise[k]))
        on_the_way.append(mv + loads[k])
        state += (gain * on_the_way[k] - state) * -np.expm1(-1 / 20)
    return 50 + np.array(rows)


def log_csv(*logs):
    """A second loop's columns are SP2, MV2 and PV2."""
    names = ["time", "SP", "MV", "PV", "SP2", "MV2", "PV2"][: 1 + 3 * len(logs)]
    data = io.BytesIO()
    np.savetxt(data, np.column_stack([np.arange(ROWS), *logs]), "%.4f", ",", header=",".join(names))
    return data.getvalue()
