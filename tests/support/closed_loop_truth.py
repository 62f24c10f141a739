"""What the truth behind a made-up log says: whether the log holds enough, and whether a model is right.

`benchmarks/closed_loop_logs.py` states both definitions.
"""

import math

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.signal import lfilter

from hil_tuner import methods
from hil_tuner.design.spec import Spec, Structure
from hil_tuner.errors import TunerError
from hil_tuner.gains import Gains
from hil_tuner.model import Model
from tests.support.closed_loop_logs import Floats, Log, Loop

GAIN_FACTOR = 1.5
RESIDENCE_FACTOR = 2.0
MAX_PEAK = 2.0
ROWS_PER_RESIDENCE = 5
MAX_DEVIATION = 0.15
"""A factor of 1.5 in the gain is then 2.7 standard deviations."""
CRITICAL_PHASE = math.radians(135)
"""A PI's sensitivity peaks near the frequency at which the plant lags by this much."""


def flaw(log: Log, model: Model) -> str | None:
    """Why the model is wrong, or None if it is right."""
    plant, path = log.loop.plant, model.paths[0][0]
    if path.integrating:
        return "an integrator"
    if not 1 / GAIN_FACTOR <= (ratio := path.gain / plant.gain) <= GAIN_FACTOR:
        return f"{ratio:.3g} times the gain"
    shortest_s, longest_s = plant.residence_s / RESIDENCE_FACTOR, plant.residence_s * RESIDENCE_FACTOR
    if not shortest_s - log.sample_s <= path.residence_s <= longest_s + log.sample_s:
        return f"{path.residence_s / plant.residence_s:.3g} times the residence time"
    nominal = Model(sample_s=model.sample_s, paths=model.paths)
    try:
        design = methods.design("optimal", nominal, Spec(structures=(Structure(derivative=False),)))
    except TunerError as error:
        return f"no PI: {error}"
    peak = true_peak(log.loop, design.gains[0])
    if peak > MAX_PEAK:
        return "its PI is unstable" if math.isinf(peak) else f"its PI has a peak of {peak:.2f}"
    return None


def true_peak(loop: Loop, pi: Gains) -> float:
    """The larger of Ms and Mt with half a scan of delay, or infinity if the loop is unstable."""
    omega = np.geomspace(1e-6 / loop.plant.residence_s, math.pi / loop.scan_s, 20_000)
    s = 1j * omega
    open_loop = (pi.kp + pi.ki / s) * loop.plant.response(omega) * np.exp(-s * loop.scan_s / 2)
    # From the integrator's -90 degrees, a stable loop's return difference ends near 0, not a turn away.
    phase = np.unwrap(np.angle(1 + open_loop))
    if pi.ki * loop.plant.gain < 0 or abs(phase[-1]) > math.pi or abs(open_loop[-1]) >= 1:
        return math.inf
    return float((np.maximum(1, np.abs(open_loop)) / np.abs(1 + open_loop)).max())


def holds_enough(log: Log) -> bool:
    plant = log.loop.plant
    resolved = log.sample_s <= min(plant.apparent_dead_time_s, plant.residence_s / ROWS_PER_RESIDENCE)
    return resolved and max(deviations(log)) <= MAX_DEVIATION


def deviations(log: Log) -> tuple[float, float]:
    """Cramér-Rao bounds on the relative standard deviations of the static gain and the critical response.

    The parameters are the logarithms of the gain and of the lags, and the dead time over the apparent one.
    A prior of 1 on each keeps the bound finite where two of them trade against each other.
    """
    plant = log.loop.plant
    kept = np.ones(len(log.pv), bool)
    if log.outage:
        kept[log.outage.rows] = False
    columns = np.column_stack([*_sensitivities(log), *_unknown_starts(log)])[kept]
    whitened = solve_triangular(
        cholesky(_covariance(log)[np.ix_(kept, kept)], lower=True), columns, lower=True
    )
    count = len(plant.lags_s) + 2
    own, others = whitened[:, :count], whitened[:, count:]
    own = own - others @ np.linalg.lstsq(others, own)[0]
    covariance = np.linalg.inv(own.T @ own + np.eye(count))

    omega = np.geomspace(0.1, 1000, 2000) / plant.residence_s
    lagging = omega * plant.dead_time_s + np.arctan(np.outer(plant.lags_s, omega)).sum(axis=0)
    s = 1j * np.interp(CRITICAL_PHASE, lagging, omega)
    lags = [-lag_s * s / (1 + lag_s * s) for lag_s in plant.lags_s]
    slopes = np.array([1, *lags, -plant.apparent_dead_time_s * s])
    return math.sqrt(covariance[0, 0]), math.sqrt((slopes.conj() @ covariance @ slopes).real)


def _lagged(series: Floats, lag_s: float, scan_s: float) -> Floats:
    pole = math.exp(-scan_s / lag_s)
    return lfilter([1 - pole], [1, -pole], series)


def _sensitivities(log: Log) -> list[Floats]:
    """The PV's derivative by each parameter at every row, under the undisturbed MV."""
    plant, scan_s = log.loop.plant, log.loop.scan_s
    moves = np.pad(log.undisturbed_mv - log.loop.mv, (round(plant.dead_time_s / scan_s) + 1, 0))
    pv = plant.gain * moves[: len(log.undisturbed_mv)]
    for lag_s in plant.lags_s:
        pv = _lagged(pv, lag_s, scan_s)
    by_lag = [_lagged(pv, lag_s, scan_s) - pv for lag_s in plant.lags_s]
    by_dead_time = -plant.apparent_dead_time_s * np.diff(pv, prepend=0.0) / scan_s
    return [series[:: log.scans_per_row] for series in (pv, *by_lag, by_dead_time)]


def _unknown_starts(log: Log) -> list[Floats]:
    """At the first row and after an outage: the level, the lags' states and what the dead time holds."""
    plant, rows = log.loop.plant, np.arange(len(log.pv))
    columns = []
    for first in (0, *([log.outage.rows.stop] if log.outage else [])):
        after, since_s = rows >= first, np.maximum((rows - first) * log.sample_s - plant.dead_time_s, 0)
        columns += [1.0 * after, *(after * np.exp(-since_s / lag_s) for lag_s in plant.lags_s)]
        columns += [1.0 * (rows == row) for row in rows[after & (since_s == 0)]]
    return columns


def _covariance(log: Log) -> Floats:
    """Between the rows, of what the load, the noise and the rounding add to the plant's answer to its MV."""
    plant, scan_s, sizes = log.loop.plant, log.loop.scan_s, log.disturbances
    scans = len(log.undisturbed_mv)
    pole = math.exp(-scan_s / sizes.memory_s)
    impulse = pole ** np.arange(round(20 * (sizes.memory_s + plant.residence_s) / scan_s))
    impulse *= plant.gain * sizes.load * math.sqrt(1 - pole**2)
    rounding = np.zeros_like(impulse)
    rounding[: log.scans_per_row] = plant.gain * sizes.mv_step / math.sqrt(12 * log.scans_per_row)
    for lag_s in plant.lags_s:
        impulse, rounding = _lagged(impulse, lag_s, scan_s), _lagged(rounding, lag_s, scan_s)
    length = 2 * max(scans, len(impulse))
    spectrum = (np.abs(np.fft.rfft([impulse, rounding], length)) ** 2).sum(axis=0)
    by_lag = np.fft.irfft(spectrum, length)[: scans : log.scans_per_row]
    by_lag[0] += sizes.noise**2 + sizes.pv_step**2 / 12
    return toeplitz(by_lag)
