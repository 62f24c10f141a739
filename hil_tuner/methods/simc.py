"""`simc`: a model from one symmetric relay test (Vivek and Chidambaram), then Skogestad's rule."""

import math

import numpy as np
from pydantic import Field

from hil_tuner.design.plants import Transfers
from hil_tuner.design.spec import Design, Spec
from hil_tuner.errors import NotApplicable
from hil_tuner.experiments.base import Experiment, Setup
from hil_tuner.experiments.papers.cycles import Window
from hil_tuner.experiments.papers.oscillation import Relay
from hil_tuner.experiments.papers.single_relay import (
    TEST,
    cycle_point,
    from_rest,
    identify,
    laplace_integrals,
    rehearse_relay,
    single_relay_test,
)
from hil_tuner.experiments.papers.two_lags import TwoLags, agree
from hil_tuner.experiments.rehearsal import LinearProcess, step_for
from hil_tuner.methods.base import Evidence
from hil_tuner.methods.bounds import Bounds
from hil_tuner.methods.forms import Blocks, Ideal, as_array, interaction_ignored
from hil_tuner.methods.ultimate import own_path, sampled_ultimate, with_hold
from hil_tuner.model import Model
from hil_tuner.values import Value

LAPLACE_AGREEMENT = 0.1
"""The measured Laplace point stands if it is within this share of the fitted model's."""
FRAGILE = 3.5
"""Past this peak, `tau_c = L` gives way to the first of `RATIOS` that meets the robustness bound."""
RATIOS = np.geomspace(1, 30, 36)


class Options(Value):
    harmonics: int = Field(
        default=0,
        ge=0,
        le=99,
        description="The paper's N: 1 reads the peak, 5 suits a square wave. 0 takes the Fourier coefficient",
    )
    tau_c_ratio: float | None = Field(
        default=None,
        ge=0.1,
        le=100,
        description="The closed loop's lag over the dead time: 1, unless that is fragile",
    )


def experiment(setup: Setup, options: Options) -> Experiment:
    return single_relay_test(setup)


def rule(model: TwoLags, tau_c_ratio: float = 1.0, derivative: bool = True) -> Ideal:
    """SIMC. For PI, the half rule first shares the second lag between the first and the dead time."""
    lag_s, delay_s, td_s = model.lag_s, model.delay_s, model.lag_s
    if not derivative:
        lag_s, delay_s, td_s = 1.5 * model.lag_s, model.delay_s + model.lag_s / 2, 0.0
    closed_s = (1 + tau_c_ratio) * delay_s
    return Ideal.from_series(lag_s / (model.gain * closed_s), min(lag_s, 4 * closed_s), td_s)


def _measured(model: Model, loop: int, evidence: Evidence, harmonics: int) -> tuple[TwoLags, str] | None:
    window = Window.restored(evidence, TEST, loop)
    if window is None:
        return None
    sign = math.copysign(1, model.paths[loop][loop].gain)
    s, pvs, mvs = laplace_integrals(evidence.record, window)
    fitted = Transfers([model.paths]).at(np.array([s + 0j]))[loop, :, 0, 0].real
    value = fitted[loop] + (pvs[loop] - fitted @ mvs) / mvs[loop]
    note = ""
    # The integrals weigh the soft start most, when the signal is least; a drift upsets them too.
    if not abs(value / fitted[loop] - 1) < LAPLACE_AGREEMENT:
        value, note = fitted[loop], f"Loop {loop + 1}: the Laplace point is the fitted model's."
    point = cycle_point(evidence.record, window, harmonics, sign)
    hold_s = model.sample_s / 2
    try:
        # An amplitude is read at half a turn of the sampled loop, so it has the hold in it already.
        seen = point if harmonics else point.delayed(hold_s)
        return identify(seen, s, sign * value * math.exp(-s * hold_s)), note
    except NotApplicable:
        return None


def _rehearsed(model: Model, loop: int, harmonics: int) -> TwoLags:
    alone = Model(sample_s=model.sample_s, paths=((own_path(model, loop),),))
    ultimate = sampled_ultimate(model, loop)
    sign = 1 if ultimate.gain > 0 else -1
    process = LinearProcess(with_hold(alone), step_for([ultimate.period_s]))
    return from_rest(*rehearse_relay(process, Relay(1.0, sign)), harmonics, sign)


def _essentials(model: TwoLags) -> tuple[float, float, float]:
    """What the gains rest on. The static gain and the lag can trade against each other at no cost."""
    settings = rule(model)
    return model.critical_gain, settings.kp, settings.kp * settings.td_s


def _loop_model(model: Model, loop: int, evidence: Evidence | None, harmonics: int) -> tuple[TwoLags, str]:
    """The measured model if the fitted one bears it out, with a note where it is not the test's alone."""
    measured = _measured(model, loop, evidence, harmonics) if evidence else None
    try:
        rehearsed = _rehearsed(model, loop, harmonics)
    except NotApplicable:
        if measured is None:
            raise
        return measured
    if measured is None:
        return rehearsed, f"Loop {loop + 1}: the relay test ran on the model."
    if agree(_essentials(measured[0]), _essentials(rehearsed)):
        return measured
    return (
        rehearsed,
        f"Loop {loop + 1}: the measured cycle is off the model, so the relay test ran on that.",
    )


def design(model: Model, spec: Spec, options: Options, evidence: Evidence | None) -> Design:
    signs = [math.copysign(1, own_path(model, loop).gain) for loop in range(model.loops)]
    found = [_loop_model(model, loop, evidence, options.harmonics) for loop in range(model.loops)]
    models = [two_lags for two_lags, _ in found]

    def settings(ratio: float) -> list[Ideal]:
        return [
            rule(each, ratio, spec.structure(k).derivative).signed(signs[k]) for k, each in enumerate(models)
        ]

    blocks, ratio = Blocks(model, spec), options.tau_c_ratio or 1.0
    notes = [note for _, note in found if note] + interaction_ignored(model.loops)
    if options.tau_c_ratio is None:
        bounds, family = Bounds(model, spec), blocks.population(as_array(*map(settings, RATIOS)))
        if bounds.first_within(family, FRAGILE):
            ratio = float(RATIOS[bounds.first_within(family, spec.ms)])
            notes.append(f"A tau_c of one dead time is fragile here, so it is raised to {ratio:.3g}.")
    details = {
        "ultimate_gain": [
            sign * two_lags.critical_gain for sign, two_lags in zip(signs, models, strict=True)
        ],
        "static_gain": [sign * two_lags.gain for sign, two_lags in zip(signs, models, strict=True)],
        "lag_s": [two_lags.lag_s for two_lags in models],
        "dead_time_s": [two_lags.delay_s for two_lags in models],
        "tau_c_s": [ratio * two_lags.delay_s for two_lags in models],
    }
    return blocks.design("simc", settings(ratio), details, notes)
