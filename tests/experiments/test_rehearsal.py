"""The plant that a script is rehearsed on, against an exact step response."""

import numpy as np
import pytest

from hil_tuner.experiments.rehearsal import LinearProcess
from hil_tuner.papers.plants import lags, single


def test_a_rehearsal_steps_the_plant_exactly():
    process = LinearProcess(single(lags(2, 3, delay_s=0.5), 0.1), 0.1)
    pv = [process.advance((1.0,))[0] for _ in range(50)]
    assert pv == pytest.approx(-2 * np.expm1(-np.maximum(0.1 * np.arange(1, 51) - 0.5, 0) / 3), abs=1e-9)
