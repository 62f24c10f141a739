import inspect

import numpy as np
import pytest

from hil_tuner import api
from tests.support.records import lags, record_of

PROMISED = {
    "tune": ["site", "apply", "method", "ms"],
    "fit": ["file", "inputs", "outputs", "time", "sample_s", "input_before", "setpoints", "gains"],
    "design": ["model", "method", "ms", "pi"],
    "measure": ["model", "gains"],
    "load_model": ["path"],
}


def test_the_released_functions_keep_their_arguments():
    for name, arguments in PROMISED.items():
        assert list(inspect.signature(getattr(api, name)).parameters)[: len(arguments)] == arguments
    assert all(hasattr(api, name) for name in api.__all__)


def test_from_a_trend_to_measured_gains(tmp_path):
    true = lags(2, 30, 6, delay_s=4)
    record, file = record_of(((true,),), noise=0.002), tmp_path / "trend.csv"
    columns = np.column_stack([record.time_s, record.mv, record.pv])
    np.savetxt(file, columns, delimiter=",", header="t,valve,level", comments="")
    model = api.fit(file, time="t", inputs=["valve"], outputs=["level"]).model
    gains = api.design(model, ms=1.4, pi=True).gains
    assert gains[0].kd == 0
    assert api.measure(api.Model(sample_s=1, paths=((true,),)), gains).ms == pytest.approx(1.4, rel=0.03)


def test_bad_input_is_one_kind_of_error(tmp_path):
    model = api.Model(sample_s=1, paths=((lags(2, 30, delay_s=4),),))
    with pytest.raises(api.BadInput, match="ms"):
        api.design(model, ms=0.5)
    with pytest.raises(api.BadInput, match="cannot be read"):
        api.fit(tmp_path / "absent.csv")
    with pytest.raises(api.BadInput, match="absent"):
        api.tune(tmp_path / "absent.toml")
