"""Padhy, Majhi and Atherton (2005), on Niederlinski's plant."""

import math

import numpy as np

from hil_tuner.design.measures import measure
from hil_tuner.design.spec import Spec, Structure
from hil_tuner.design.steps import step_response
from hil_tuner.experiments.papers.cycles import Window, peak_amplitude
from hil_tuner.experiments.papers.oscillation import EXACT, Relay
from hil_tuner.experiments.papers.parallel_relays import TEST, Aim, balance, inner_gains
from hil_tuner.experiments.papers.two_lags import TwoLags
from hil_tuner.experiments.rehearsal import LinearProcess, rehearse
from hil_tuner.gains import Gains
from hil_tuner.methods import design
from hil_tuner.methods.forms import Blocks, Ideal
from hil_tuner.methods.pid_p import margin_pid
from hil_tuner.methods.ultimate import static_gains
from hil_tuner.papers.plants import niederlinski
from hil_tuner.papers.rows import Row, Table, named, rows

STEP_S = 0.0005
CRITICAL = (7.062, 7.471, 12.146)
MODELS = (TwoLags(2.2, 0.3163, 0.0412), TwoLags(2.2, 0.3226, 0.0404))
SERIES = ((2.7389, 0.3163, 0.3163), (2.8470, 0.3224, 0.3226))
AIM = Aim(weight=1, inner_share=0.5, unit_gains=(1, 1))
ON_THE_ERROR = Spec(structures=(Structure(c=1, filter_s=0.001),) * 2)
"""The PID of the papers' simulations: the derivative acts on the error, all but unfiltered."""


def _table_1() -> list[Row]:
    plant = niederlinski(STEP_S)
    relays = dict.fromkeys((0, 1), Relay(5, 1, inner_q=1))
    test = rehearse(
        LinearProcess(plant, STEP_S),
        lambda rig: balance(rig, relays, static_gains(plant), AIM, EXACT, trials=1),
    )
    windows = [window for loop in relays if (window := Window.restored(test, TEST, loop))]
    gains = [4 * window.height / (math.pi * peak_amplitude(test.record, window)) for window in windows]
    names = named("Table 1, h = 5 and q = 1", "K1cr, K2cr, frequency")
    return rows(names, CRITICAL, [*gains, windows[0].omega], 0.03)


def _whole_method() -> list[Row]:
    details, found = design("pid-p", niederlinski(STEP_S), Spec()).details, []
    for loop, (model, series) in enumerate(zip(MODELS, SERIES, strict=True)):
        keys = (
            "critical_gain",
            "static_gain",
            "lag_s",
            "dead_time_s",
            "series_kc",
            "series_ti_s",
            "series_td_s",
        )
        names = named(f"Whole method, loop {loop + 1}", "Kcr, K, T, L, Kc, Ti, Td")
        printed = (CRITICAL[loop], model.gain, model.lag_s, model.delay_s, *series)
        found += rows(names, printed, [details[key][loop] for key in keys], 0.05)
    return found


def _formulas() -> list[Row]:
    found = []
    for loop, (model, series) in enumerate(zip(MODELS, SERIES, strict=True)):
        names = named(f"From printed model {loop + 1}", "Kc, Ti, Td")
        found += rows(names, series, margin_pid(model, 45, 2), 0.002)
    q = inner_gains(np.array([8.25, 8.25]), static_gains(niederlinski(STEP_S)), AIM)[0]
    return found + rows(["q from a critical gain of 8.25"], [0.94], [q], 0.005)


def _printed_controller(q: float) -> tuple[Gains, ...]:
    settings = [Ideal.from_series(*series).with_inner(q) for series in SERIES]
    return Blocks(niederlinski(STEP_S), ON_THE_ERROR).design("pid-p", settings, {}).gains


def _responses() -> list[Row]:
    qs = (0.5, 0.94, 2)
    peaks = [step_response(niederlinski(STEP_S), _printed_controller(q), 0, 3).pv[0].max() for q in qs]
    names = [f"Loop 1 overshoot in % at q = {q}" for q in qs]
    return rows(names, [None] * 3, [100 * (peak - 1) for peak in peaks], 0.05, right=(11.4, 9.2, 4.6))


def _robustness() -> list[Row]:
    plant = niederlinski(0.01)
    settings = [Ideal.from_series(*series).with_inner(0.94) for series in SERIES]
    ms = measure(plant, Blocks(plant, Spec()).design("pid-p", settings, {}).gains).ms
    return rows(["Ms of the printed gains at a 10 ms scan"], [None], [ms], 0.03, right=[2.4])


def table() -> Table:
    found = (*_table_1(), *_whole_method(), *_formulas(), *_responses(), *_robustness())
    return Table(title="Padhy, Majhi and Atherton (2005): pid-p", rows=found)
