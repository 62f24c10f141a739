"""What an experiment hands to a tuning method."""

from dataclasses import dataclass

from hil_tuner.experiments.base import Findings
from hil_tuner.record import Record


@dataclass(frozen=True)
class Evidence:
    """What a test left beside its model. A method that finds nothing of its own here works on the model."""

    record: Record
    findings: Findings
