"""A host that cannot tell a PID's last step from an operator has to assume the operator, and say so."""

from tests.support.faults.cases import BLOCKING
from tests.support.faults.evidence import same

_UNSEEN_SCANS = 2
"""Beyond the mode's lag: the scan that puts out the last step, and the poll that would show it."""


def left_in_doubt(evidence, values, loop):
    """Whether the loop stands where its PID left it while the host was cut off, and the alarm was raised."""
    if values[f"{loop}.auto"] or not any(claim.exit_code == 4 for claim in evidence.claims):
        return False
    scans, output = evidence.mode_scans + _UNSEEN_SCANS, values[evidence.output_tag(loop)]
    return any(
        evidence.struck(("kill", *BLOCKING), write.time_s, write.time_s + scans * evidence.scan_s)
        and any(same(output, mv) for mv in evidence.outputs[loop][evidence.scan_at(write.time_s) :][:scans])
        for write in evidence.writes
        if write.name == f"{loop}.auto" and not write.value
    )
