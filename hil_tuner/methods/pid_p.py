"""`pid-p`: two-lag models from simultaneous relays, and margin formulas (Padhy, Majhi and Atherton, 2005)."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from hil_tuner.design.spec import Design, Spec
from hil_tuner.errors import NotApplicable
from hil_tuner.experiments.base import Experiment, Setup
from hil_tuner.experiments.papers.parallel_relays import (
    WEIGHT,
    Aim,
    Prior,
    angle_deg,
    effective_gains,
    height_ratios,
    inner_gains,
    parallel_relays_test,
    rehearse_relays,
    stored_points,
    stored_static,
    two_lag_models,
)
from hil_tuner.experiments.papers.two_lags import Point, TwoLags, agree
from hil_tuner.experiments.rehearsal import LinearProcess, step_for
from hil_tuner.methods.base import Evidence
from hil_tuner.methods.bounds import Bounds
from hil_tuner.methods.forms import Blocks, Ideal, as_array
from hil_tuner.methods.ultimate import sampled_ultimate, static_gains, with_hold
from hil_tuner.model import Model
from hil_tuner.values import Floats, Value

SLACK = 1.25
"""How far Ms and Mt on the plant may pass the least that the wanted margins allow."""
DETUNINGS = np.geomspace(1, 50, 80)
REHEARSED = "The relay test ran on the model."
MISMEASURED = "The measured cycle is off the model, so the relay test ran on that."


class Options(Value):
    phase_margin_deg: float = Field(default=45, ge=10, le=80, description="Of each loop on its own model")
    gain_margin: float = Field(default=2, ge=1.2, le=10, description="Likewise, as a factor")
    weight: float = Field(default=1, ge=0.1, le=10, description="Above 1, loop 2 gets the tighter control")
    inner_share: float = Field(default=0.5, ge=0, le=0.71, description="The `a` of `q = a Kcr / (K1 + K2)`")
    static_gains: Literal["fit", "means"] = Field(
        default="fit", description="From a fit of the whole test or, in a longer test, from the cycles' means"
    )


@dataclass(frozen=True)
class Reading:
    """What the limit cycle showed of each loop, as its controller sees it."""

    points: tuple[Point, ...]
    static: Floats
    notes: tuple[str, ...] = ()


def experiment(setup: Setup, options: Options) -> Experiment:
    units = tuple(loop.mv_span / loop.pv_span for loop in setup.loops)
    aim = Aim(options.weight, options.inner_share, units)
    return parallel_relays_test(setup, aim, by_means=options.static_gains == "means", prior_of=_prior)


def _prior(model: Model) -> Prior:
    static = static_gains(model)
    if model.loops == 1:
        return Prior(static)
    period_s = max(sampled_ultimate(model, loop).period_s for loop in range(2))
    return Prior(static, height_ratios(model, period_s))


def margin_pid(model: TwoLags, phase_margin_deg: float, gain_margin: float) -> tuple[float, float, float]:
    """The series PID's `Kc`, `Ti` and `Td`."""
    c1 = (2 * math.radians(phase_margin_deg) + math.pi * (gain_margin - 1)) / (2 * (gain_margin**2 - 1))
    c2 = 2 * gain_margin * c1 * (1 - 2 * gain_margin * c1 / math.pi)
    ratio = model.lag_s / model.delay_s
    if 1 + c2 * ratio <= 0:
        raise NotApplicable(
            f"no integral time gives a phase margin of {phase_margin_deg:g} degrees with a gain margin of "
            f"{gain_margin:g}: lower the first or raise the second"
        )
    return c1 * ratio / model.gain, model.lag_s / (1 + c2 * ratio), model.lag_s


def design(model: Model, spec: Spec, options: Options, evidence: Evidence | None) -> Design:
    if not all(spec.structure(loop).derivative for loop in range(model.loops)):
        raise NotApplicable("its formulas cancel a lag with derivative action, and a loop is held to PI")
    static = static_gains(model)
    ones = (1.0,) * model.loops
    units = np.divide(model.mv_spans or ones, model.pv_spans or ones)
    aim = Aim(options.weight, options.inner_share, tuple(units))
    tune = partial(_tune, aim=aim, model=model, spec=spec, options=options)
    measured = None
    # Noise can put a measured point out of the two lags' reach; the fitted model has none.
    with suppress(NotApplicable):
        if evidence and evidence.findings.get(WEIGHT) == [options.weight]:
            reading = _read(evidence, static, model.sample_s / 2)
            measured = tune(_by_means(reading, evidence) if options.static_gains == "means" else reading)
    try:
        reading = _read(_rehearse(model, aim), static, 0.0)
        rehearsed = tune(replace(reading, notes=(MISMEASURED if measured else REHEARSED,)))
    except NotApplicable:
        if measured is None:
            raise
        return measured
    if measured and all(
        agree(measured.details[key], rehearsed.details[key]) for key in ("critical_gain", "series_kc")
    ):
        return measured
    return rehearsed


def _read(evidence: Evidence, static: Floats, hold_s: float) -> Reading:
    return Reading(tuple(point.delayed(hold_s) for point in stored_points(evidence, static)), static)


def _by_means(reading: Reading, evidence: Evidence) -> Reading:
    means = stored_static(evidence.findings, len(reading.static))
    if means is not None and agree(effective_gains(means), effective_gains(reading.static)):
        return replace(reading, static=means)
    return replace(reading, notes=("The static gains are the fitted model's: the means left them unsure.",))


def _rehearse(model: Model, aim: Aim) -> Evidence:
    alone = [sampled_ultimate(model, loop) for loop in range(model.loops)]
    critical, periods_s = np.abs([point.gain for point in alone]), [point.period_s for point in alone]
    process = LinearProcess(with_hold(model), step_for(periods_s))
    return rehearse_relays(process, _prior(model), aim, critical, min(periods_s))


def _promised_peak(options: Options) -> float:
    by_phase = 1 / (2 * math.sin(math.radians(options.phase_margin_deg) / 2))
    return SLACK * max(options.gain_margin / (options.gain_margin - 1), by_phase)


def _tune(reading: Reading, aim: Aim, model: Model, spec: Spec, options: Options) -> Design:
    signs, blocks = np.sign(np.diag(reading.static)), Blocks(model, spec)
    bare = np.array([each.critical_gain for each in two_lag_models(reading.points, reading.static)])
    q = inner_gains(bare, reading.static, aim)
    closed = [Point(p.omega, 1 / (1 / p.value + inner)) for p, inner in zip(reading.points, q, strict=True)]
    models = two_lag_models(closed, reading.static)

    def series(factor: float) -> list[tuple[float, float, float]]:
        late = [replace(each, delay_s=factor * each.delay_s) for each in models]
        return [margin_pid(each, options.phase_margin_deg, options.gain_margin) for each in late]

    def settings(factor: float) -> list[Ideal]:
        return [
            Ideal.from_series(*pid).with_inner(q[k] / factor).signed(signs[k])
            for k, pid in enumerate(series(factor))
        ]

    # The margins hold on the two lags, under a derivative with no filter. The plant can be far from that.
    family = blocks.population(as_array(*map(settings, DETUNINGS)))
    factor = float(DETUNINGS[Bounds(model, spec).first_within(family, max(_promised_peak(options), spec.ms))])
    detuned = f"The formulas' gains miss the margins on this plant, so they are lowered {factor:.3g}-fold."
    kc, ti_s, td_s = np.transpose(series(factor))
    details: dict[str, ArrayLike] = {
        "critical_gain": signs * [each.critical_gain for each in models],
        "critical_frequency_rad_s": [each.critical_omega for each in models],
        "static_gain": signs * [each.gain for each in models],
        "lag_s": [each.lag_s for each in models],
        "dead_time_s": [each.delay_s for each in models],
        "inner_q": signs * q / factor,
        "series_kc": signs * kc,
        "series_ti_s": ti_s,
        "series_td_s": td_s,
        "detuning_factor": [factor],
    }
    if len(models) == 2:
        details["critical_angle_deg"] = [angle_deg(bare, reading.static)]
    return blocks.design("pid-p", settings(factor), details, reading.notes + (detuned,) * (factor > 1))
