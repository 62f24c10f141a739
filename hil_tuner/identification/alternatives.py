"""Hypotheses that differ from a fit in one aspect, each started near the response already found."""

from collections.abc import Iterator
from dataclasses import replace

from hil_tuner.identification.shapes import Dynamics, Poles, Shape
from hil_tuner.identification.solver import Fit, Hypothesis, Start, Term


def other_paths(source: int, fit: Fit) -> Iterator[Hypothesis]:
    points, found = fit.series.points, fit.path(source)
    if found is not None:
        yield fit.hypothesis.replacing(source, None)
    if (model := found or fit.path(1 - source)) is None or (found is None and model[0].shape.unstable):
        return
    if source == fit.series.own and (cross := fit.path(1 - source)) is not None:
        # Where each MV was stepped once, the other's step after a long dead time looks like this one's.
        inputs, path = fit.series.inputs, cross[0]
        delay = path.delay + inputs[1 - source].time[0] - inputs[source].time[0]
        if -1 < delay < 0.5 * path.delay and path.delay > 0.1 * points:
            own = Term(
                source, path.shape, path.shape.encode(points, path.rate, delay, path.lag, path.damping)
            )
            yield fit.hypothesis.replacing(1 - source, None).replacing(source, own)
    # In a row of two paths an unstable pole would be shared, which these paths cannot do.
    alone = source == fit.series.own and fit.path(1 - source) is None
    for shape, values in _reshaped(model[0], alone):
        yield fit.hypothesis.replacing(source, Term(source, shape, shape.encode(points, *values)))


def _reshaped(path: Dynamics, may_run_away: bool) -> Iterator[tuple[Shape, tuple[float, ...]]]:
    """Shapes with (rate, delay, lag, damping) that keep the slowest lag and the sum of the short times."""
    minor = float(path.q[1]) if path.shape.order > 1 else 0.0
    slow, minor = max(1 / abs(path.rate), minor / 2), min(minor, 2 / abs(path.rate))
    short = max(path.delay + minor, 1.0)
    share = min(0.6 * short, 0.5 * slow)
    rest = short - share
    yield Shape(), (1 / (slow + 0.4 * minor), path.delay + 0.6 * minor)
    yield Shape(Poles.LAG), (1 / slow, rest, share)
    yield Shape(Poles.TWIN_LAGS), (1 / slow, rest - 0.3 * share, 0.65 * share)
    if slow < 30 * short:
        mean = min(slow, 4 * short) + share
        yield Shape(Poles.SAME), (2 / mean, rest)
        yield Shape(Poles.SAME_TWICE), (3 / (mean + 0.5 * share), rest - 0.5 * share)
        yield Shape(Poles.PAIR), (2 / share, rest - 0.5 * share, mean / 2, 0.4)
    if path.shape.order > 2 and minor > path.delay > 0.5:
        # Three lags with a short dead time, which may stand for a fourth lag.
        yield Shape(Poles.TRIPLE_LAGS), (1 / slow, 0.0, short / 3)
        yield Shape(Poles.SAME_THRICE), (4 / (slow + short), 0.0)
    yield Shape(Poles.PAIR), (1 / slow, rest - 0.3 * share, share, 0.6)
    yield Shape(Poles.PAIR), (1 / slow, 0.6 * path.delay, *_pair(max(minor, share), 0.4 * path.delay))
    # A zero: one that makes the response start the wrong way, and one beside a slower or a faster lag.
    yield Shape(Poles.LAG, zero=True), (1 / slow, rest - 0.5 * share, share)
    yield Shape(Poles.TWIN_LAGS, zero=True), (1 / slow, rest - 0.6 * share, 0.7 * share)
    span = min(slow, 0.2 * path.points)
    yield Shape(Poles.LAG, zero=True), (0.35 / slow, short, 0.6 * span)
    for dominant, middle in ((2.5 * slow, 0.7 * span), (slow, 0.35 * span)):
        yield Shape(Poles.PAIR, zero=True), (1 / dominant, short - 0.4 * share, *_pair(middle, 0.4 * share))
    if slow > 3 * path.points and path.shape.order > 1:
        yield Shape(integrator=True), (0.0, short)
        yield Shape(Poles.LAG, integrator=True), (0.0, rest, share)
    if may_run_away and (slow > 0.3 * path.points or path.shape.unstable):
        rate = 1 / slow if path.shape.unstable else 0.1 / short
        yield Shape(unstable=True), (rate, short)
        yield Shape(Poles.LAG, unstable=True), (rate, rest, share)
        yield Shape(Poles.TWIN_LAGS, unstable=True), (rate, rest - 0.3 * share, 0.65 * share)
    if slow > 0.3 * path.points and not (path.shape.tied or path.shape.unstable):
        other = replace(path.shape, integrator=not path.shape.integrator)
        yield other, (1 / slow, path.delay, path.lag, path.damping)


def _pair(first: float, second: float) -> tuple[float, float]:
    """Two lags as the lag and damping of a pair."""
    lag = (first * max(second, 0.2)) ** 0.5
    return lag, (first + max(second, 0.2)) / (2 * lag)


def without_zeros(fit: Fit) -> Iterator[Hypothesis]:
    """A shape with a zero can win only because its start was the better one."""
    for term in fit.hypothesis.terms:
        if term.shape.zero:
            yield fit.hypothesis.replacing(term.input, replace(term, shape=replace(term.shape, zero=False)))


def other_starts(fit: Fit) -> Iterator[Hypothesis]:
    for start in Start:
        if start is not fit.hypothesis.start and (fit.series.first_levels or start is not Start.SWITCHED_ON):
            yield replace(fit.hypothesis, start=start)
