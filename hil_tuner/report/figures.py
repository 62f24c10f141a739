"""The report's plots: the test, the fit, the predicted responses and the verification."""

import numpy as np

from hil_tuner.design.response import respond
from hil_tuner.design.steps import settled_step, step_figures
from hil_tuner.record import Record
from hil_tuner.report.plot import Plot, Series, plot
from hil_tuner.runner.plc.compensators import active
from hil_tuner.sites import Loop, Site
from hil_tuner.storage import Run

_PREDICTED_POINTS = 400


def _pv(loop: Loop) -> str:
    return f"{loop.name}: PV" + (f" in {loop.unit}" if loop.unit else "")


def record_plots(site: Site, record: Record | None) -> list[Plot]:
    if record is None or not len(record.time_s) or not len(record.mv_time_s):
        return []
    # The last move holds to the end of the record.
    moved_s = np.append(record.mv_time_s, max(record.time_s[-1], record.mv_time_s[-1]))
    moves = np.vstack([record.mv, record.mv[-1]])
    return [
        plot(_pv(loop), [Series("measured", record.time_s, record.pv[:, k])], loop.pv_limits)
        for k, loop in enumerate(site.loops)
    ] + [
        plot(f"{loop.name}: MV", [Series("output", moved_s, moves[:, k], held=True)], loop.mv_limits)
        for k, loop in enumerate(site.loops)
    ]


def fit_plots(site: Site, run: Run) -> list[Plot]:
    if run.identification is None:
        return []
    trace = run.identification.trace
    return [
        plot(
            f"{_pv(loop)}, fit {percent:.1f}%",
            [
                Series("measured", trace.time_s, np.array(pv, float), "data"),
                Series("model", trace.time_s, fit),
            ],
        )
        for loop, pv, fit, percent in zip(
            site.loops, trace.pv, trace.fit, run.identification.fit_percent, strict=True
        )
    ]


def predicted_plots(site: Site, run: Run) -> list[Plot]:
    """Each loop's own PV, under the old gains where these are stable and under the new."""
    if run.identification is None or run.design is None:
        return []
    model, design, loops = run.identification.model, run.design, range(len(site.loops))
    figures = [
        step_figures(model, settled_step(model, design.gains, k, design.compensators), k) for k in loops
    ]
    if None in figures:
        return []
    settling_s = max((found and found.settling_s) or 5 * model.residence_s for found in figures)
    step_s = max(2 * settling_s, 20 * model.sample_s) / _PREDICTED_POINTS

    def compare(title: str, loop: int, setpoint: float, load: float) -> Plot:
        step = np.zeros((model.loops, _PREDICTED_POINTS))
        step[loop] = 1
        new = respond(model, design.gains, step_s, setpoint * step, load * step, design.compensators)
        series = [Series("new gains", new.time_s, new.pv[loop])]
        if run.old_gains and run.old_measures and run.old_measures.stable:
            old = respond(
                model,
                run.old_gains,
                step_s,
                setpoint * step,
                load * step,
                active(site, run.old_compensator_words),
            )
            series.insert(0, Series("old gains", old.time_s, old.pv[loop], "dashed"))
        return plot(f"{site.loops[loop].name}: {title}", series)

    return [compare("PV after a set-point step of 1", k, 1, 0) for k in loops] + [
        compare("PV after a load of 1 MV unit", k, 0, 1) for k in loops
    ]


def verification_plots(site: Site, run: Run) -> list[Plot]:
    found = run.verification
    if found is None or not found.time_s:
        return []
    return [
        plot(
            _pv(loop),
            [
                Series("measured", found.time_s, found.measured[k], "data"),
                Series("set point", found.time_s, found.sp[k], "dashed", held=True),
                Series("predicted", found.time_s, found.predicted[k]),
            ],
        )
        for k, loop in enumerate(site.loops)
    ] + [
        plot(f"{loop.name}: MV", [Series("output", found.time_s, found.mv[k], held=True)], loop.mv_limits)
        for k, loop in enumerate(site.loops)
    ]
