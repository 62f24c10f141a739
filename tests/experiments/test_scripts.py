"""The methods' own tests on the soft PLC, without the runner's guards to save them."""

from dataclasses import replace

import numpy as np
import pytest

from hil_tuner.design.spec import Spec
from hil_tuner.errors import Aborted, NotApplicable
from hil_tuner.experiments.base import Mode
from hil_tuner.methods import design
from hil_tuner.methods.pid_p import MISMEASURED, REHEARSED
from simulators.catalog import plant
from simulators.plc import SoftPlc
from tests.support.method_rig import run_method, true_model


def test_pid_p_measures_the_printed_values():
    plc = SoftPlc(plant("niederlinski").with_scan(0.001))
    outcome = run_method(plc, "pid-p")
    found = design("pid-p", true_model(plc), Spec(), outcome.evidence)
    assert (found.notes, plc.within_limits) == ((), True)
    assert Mode.PARALLEL in outcome.modes
    assert found.details["critical_gain"] == pytest.approx([7.062, 7.471], rel=0.05)
    assert found.details["critical_frequency_rad_s"] == pytest.approx([12.146] * 2, rel=0.05)
    assert found.details["series_kc"] == pytest.approx([2.7389, 2.8470], rel=0.12)
    assert found.details["series_ti_s"] == pytest.approx([0.3163, 0.3224], rel=0.12)


def test_pid_p_reaches_the_wanted_critical_point_of_two_unlike_loops():
    plc = SoftPlc(plant("wood-berry"), noise=0.02)
    evidence, model = run_method(plc, "pid-p").evidence, true_model(plc)
    found = design("pid-p", model, Spec(), evidence)
    assert not {REHEARSED, MISMEASURED} & set(found.notes)
    assert found.details["critical_angle_deg"][0] == pytest.approx(45, abs=3)
    assert plc.within_limits
    assert REHEARSED in design("pid-p", model, Spec(options={"weight": 1.2}), evidence).notes


def test_pid_p_reads_the_static_gain_from_the_means_if_asked():
    plc, options = SoftPlc(plant("reverse-acting"), noise=0.005), {"static_gains": "means"}
    evidence = run_method(plc, "pid-p", options=options).evidence
    (gain,) = design("pid-p", true_model(plc), Spec(options=options), evidence).details["static_gain"]
    assert gain == pytest.approx(-1.5, rel=0.1)
    assert gain != pytest.approx(-1.5, rel=1e-6)


def test_pid_p_goes_no_further_than_the_survey_without_a_model():
    assert Mode.PARALLEL not in run_method(SoftPlc(plant("reverse-acting")), "pid-p", fitted=False).modes


@pytest.mark.parametrize("method", ["pid-p", "simc"])
def test_a_measured_cycle_stands_unless_the_model_belies_it(method):
    plc = SoftPlc(plant("reverse-acting"), noise=0.02)
    evidence, model = run_method(plc, method).evidence, true_model(plc)
    rehearsed, measured = (design(method, model, Spec(), each) for each in (None, evidence))
    assert not any("relay test ran on" in note for note in measured.notes)
    assert measured.gains[0].kp == pytest.approx(rehearsed.gains[0].kp, rel=0.15)

    pv = evidence.record.pv
    shrunk = replace(evidence, record=replace(evidence.record, pv=pv[0] + 0.5 * (pv - pv[0])))
    assert design(method, model, Spec(), shrunk).gains == rehearsed.gains


@pytest.mark.parametrize("method", ["pid-p", "simc", "model-matching"])
@pytest.mark.parametrize("name", ["shell-fractionator", "asymmetric-heater", "spiky-sensor", "moving-start"])
def test_no_limit_is_crossed(method, name):
    plc = SoftPlc(plant(name), noise=0.02, seed=1)
    time_s = run_method(plc, method).evidence.record.time_s
    assert plc.within_limits
    assert time_s[-1] - time_s[0] < 1.05 * plc.spec.max_test_s


@pytest.mark.parametrize("name", ["shell-fractionator", "wardle-wood"])
@pytest.mark.parametrize(("method", "mode"), [("optimal", Mode.PARALLEL), ("model-matching", Mode.SEQUENCE)])
def test_keep_auto_leaves_the_loops_in_auto(name, method, mode):
    """The second plant is so weak that its PIDs all but hide the first offset."""
    plc = SoftPlc(plant(name), noise=0.02)
    assert run_method(plc, method, keep_auto=True).modes <= {Mode.LEAVE, mode}
    assert np.all(plc.history.auto)


@pytest.mark.parametrize("method", ["pid-p", "simc"])
def test_a_relay_method_refuses_a_loop_that_may_not_leave_auto(method):
    with pytest.raises(NotApplicable, match=f"keep_auto.*redesign that run by {method}"):
        run_method(SoftPlc(plant("reverse-acting")), method, keep_auto=True)


@pytest.mark.parametrize("method", ["pid-p", "simc", "model-matching"])
def test_a_weak_actuator_ends_the_test_with_its_cause(method):
    plc = SoftPlc(plant("weak-actuator"), noise=0.02)
    with pytest.raises(Aborted, match="did not answer"):
        run_method(plc, method)
    assert plc.within_limits
