"""The decoupler and feedforward parameters, as part of a PLC's tuning.

They belong with the gains: gains made for a decoupler are wrong without it, and the other way round. So on a
PLC with the blocks every design has a set, and a plain design's is the one that switches them off.
Throughout, None stands for the words of a PLC without the blocks.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from drivers.base import LinkError
from drivers.block import compensators as block
from drivers.block.compensators import MAX_ORDER, ParameterSet, Transfer
from drivers.block.settings import COMPENSATOR_COMMAND
from drivers.block.words import LARGEST_REAL, SMALLEST_REAL, Words, next_serial
from hil_tuner.design.spec import Compensators
from hil_tuner.errors import Refused
from hil_tuner.model import NO_PATH, Path
from hil_tuner.runner.plc.port import Port
from hil_tuner.sites import Site

_UNITY = Path(num=(1.0,), den=(1.0,))
_PATIENCE_SCANS = 5
_POLLS = 20


async def read(site: Site, port: Port) -> Words | None:
    """The set in force."""
    if not (site.block and site.block.has_compensators):
        return None
    await block.check_command_area(port)
    return (await block.read_set(port)).words


async def write(site: Site, port: Port, words: Sequence[int] | None) -> None:
    """Return once the PLC works with `words`. After a `LinkError` it has the old set or the new, whole."""
    if words is None or site.block is None:
        return
    await block.check_command_area(port)
    before = await block.read_set(port)
    serial = next_serial(before.serial)
    if before.words == tuple(words):
        # The way back from a write that timed out. That write may yet arrive, and must find itself outdated.
        serial = next_serial(serial)
    await block.send_set(port, serial, words)
    scan_s = site.scan_s or site.sample_s
    patience_s = max(site.block.watchdog_s, _PATIENCE_SCANS * scan_s)
    deadline_s = port.now() + patience_s
    while await block.read_set(port) != block.InForce(serial, tuple(words)):
        if port.now() > deadline_s:
            raise LinkError(
                f"{COMPENSATOR_COMMAND}: the PLC did not take the parameters in {patience_s:g} s",
                [COMPENSATOR_COMMAND],
            )
        await port.sleep_until(port.now() + min(scan_s, patience_s / _POLLS))


def words_for(site: Site, compensators: Compensators | None) -> Words | None:
    """Raises `Refused` for compensators that the PLC cannot run."""
    if not (site.block and site.block.has_compensators):
        if compensators is None:
            return None
        raise Refused(
            "this design needs the decoupler and feedforward blocks, which the site does not have "
            "(block.compensator_command and block.compensator_status). Its gains are wrong without them"
        )
    if compensators is None:
        return ParameterSet().words()
    if site.channels == (1,):
        raise Refused("the feedforward blocks cannot serve channel 1 alone, and this design needs them")
    return _by_channel(site, _parameters(compensators, len(site.loops))).words()


def _by_channel(site: Site, held: ParameterSet) -> ParameterSet:
    """From the order of the site's loops to that of the block's channels, or back."""
    if site.channels[0] == 0:
        return held
    parts = held.decoupler, held.reference, held.from_setpoint, held.from_load
    return ParameterSet(held.loops, *(part[::-1] for part in parts))


def coupling(site: Site, sets: Iterable[Sequence[int] | None]) -> list[list[float]]:
    """`[i][j]`: the most by which output `i` moves for each unit of PID `j`, under any of the sets."""
    shares = np.eye(2)
    for found in filter(None, (active(site, words) for words in sets)):
        for i, row in enumerate(found.decoupler):
            for j, path in enumerate(row):
                at_once = path.num[0] / path.den[0] if len(path.num) == len(path.den) else 0.0
                shares[i, j] = max(shares[i, j], abs(path.gain), abs(at_once))
    return [[float(share) for share in row] for row in shares]


def active(site: Site, words: Sequence[int] | None) -> Compensators | None:
    """What a set does to the site's loops, as the PLC holds it; None if the blocks are off or absent."""
    held = ParameterSet.of(words) if words else ParameterSet()
    if held.loops <= min(site.channels):
        return None
    held = _by_channel(site, held)

    def paths(transfers: Sequence[Transfer], usual: Path | None = None) -> tuple[Path, ...]:
        own = tuple(Path(num=t.b, den=(1.0, *t.a), delay_s=t.delay_s) for t in transfers[: held.loops])
        return () if all(path == usual for path in own) else own

    return Compensators(
        decoupler=tuple(paths(held.decoupler[2 * row :]) for row in range(held.loops)),
        reference=paths(held.reference, _UNITY),
        setpoint_feedforward=paths(held.from_setpoint, NO_PATH),
        load_feedforward=paths(held.from_load, NO_PATH),
    )


def _parameters(compensators: Compensators, loops: int) -> ParameterSet:
    def transfers(name: str, paths: Sequence[Path]) -> tuple[Transfer, ...]:
        if len(paths) != loops:
            raise Refused(f"{name}: is for {len(paths)} loops, and the site has {loops}")
        return (*(_transfer(f"{name}[{k}]", path) for k, path in enumerate(paths)), Transfer())[:2]

    rows = compensators.decoupler
    if len(rows) != loops:
        raise Refused(f"decoupler: is for {len(rows)} loops, and the site has {loops}")
    for k, path in enumerate(compensators.reference):
        if not math.isclose(path.gain, 1.0, rel_tol=1e-6):
            raise Refused(f"reference[{k}]: a static gain of {path.gain:g} would miss every set point")
    decoupler = [transfer for k, row in enumerate(rows) for transfer in transfers(f"decoupler[{k}]", row)]
    return ParameterSet(
        loops=loops,
        decoupler=(*decoupler, Transfer(), Transfer())[:4],
        reference=transfers("reference", compensators.reference or (_UNITY,) * loops),
        from_setpoint=transfers(
            "setpoint_feedforward", compensators.setpoint_feedforward or (NO_PATH,) * loops
        ),
        from_load=transfers("load_feedforward", compensators.load_feedforward or (NO_PATH,) * loops),
    )


def _transfer(name: str, path: Path) -> Transfer:
    if path.absent:
        return Transfer()
    order = len(path.den) - 1
    if order > MAX_ORDER:
        raise Refused(f"{name}: has order {order}, and the PLC's block holds {MAX_ORDER}")
    b = (0.0,) * (len(path.den) - len(path.num)) + tuple(value / path.den[0] for value in path.num)
    a = tuple(value / path.den[0] for value in path.den[1:])
    if not all(SMALLEST_REAL <= abs(value) < LARGEST_REAL for value in (*b, *a, path.delay_s or 1) if value):
        raise Refused(f"{name}: has a coefficient that single precision cannot hold")
    if (np.roots([1.0, *np.array(a, np.float32)]).real >= 0).any():
        raise Refused(f"{name}: is not stable, so the PLC's block cannot run it")
    return Transfer(b, a, path.delay_s)
