"""The models that are read off a relay's cycle, against exact frequency responses."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil_tuner.experiments.papers.single_relay import identify
from hil_tuner.experiments.papers.two_lags import Point, TwoLags
from hil_tuner.papers.plants import lags


@given(st.floats(0.01, 100), st.floats(0.3, 30), st.floats(0.9, 1.0))
def test_two_lags_come_back_from_their_own_points(gain, lag_s, share):
    model, path = TwoLags(gain, lag_s, 1.0), lags(gain, lag_s, lag_s, delay_s=1.0)
    omega, s = share * model.critical_omega, 0.2 / (1 + lag_s)
    point = Point(omega, complex(path.response(np.array([omega]))[0]))
    by_laplace = identify(point, s, gain * math.exp(-s) / (1 + lag_s * s) ** 2)
    for found in (TwoLags.through(point, gain), by_laplace):
        assert (found.gain, found.lag_s, found.delay_s) == pytest.approx((gain, lag_s, 1.0), rel=1e-4)
