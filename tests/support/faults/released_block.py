"""The test block as first released, which PLCs in the field still run."""

from simulators.block import Blocks
from simulators.block.tester import Tester


class _ReleasedTester(Tester):
    def _goes_to_manual(self, permit):
        return super()._goes_to_manual(permit=True)


class ReleasedBlocks(Blocks):
    """Goes to the safe output even while the interlock is open."""

    tester_type = _ReleasedTester
