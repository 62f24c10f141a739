"""Stops the PLC's test block."""

from drivers.base import LinkError
from drivers.block import client
from drivers.block.frames import State
from drivers.block.words import BlockError
from hil_tuner.runner.plc.port import Port
from hil_tuner.sites import Site


async def stop_block(site: Site, port: Port) -> State | None:
    """End the block's session, if it has one, and return once the PLC has let go of the outputs.

    Raises `LinkError` until then. It needs nothing of the process that began the test, and may be repeated.
    Returns what ended the session, or None where there is no block.
    """
    if site.timing != "plc" or site.block is None:
        return None
    deadline_s = port.now() + site.block.watchdog_s
    try:
        header = await client.read_header(port)
        if header.state is State.RUNNING:
            await client.check_command_area(port)
        while header.state is State.RUNNING:
            if port.now() > deadline_s:
                raise LinkError("the PLC's test block does not answer: is the PLC in run mode?")
            # Sent on every turn: a frame that was late on its way may have overwritten it.
            await client.send_stop(port)
            await port.sleep_until(port.now() + header.cycle_s)
            header = await client.read_header(port)
    except BlockError:
        # A block that is not there, as just after a restart, holds no output.
        return None
    return header.state
