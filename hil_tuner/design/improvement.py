"""Whether new gains are better than those in service, on the plants that the data leaves possible."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil_tuner.design.measures import ROUNDING_ALLOWANCE, VariantScores

VERY_LIKELY = 0.9


@dataclass(frozen=True, eq=False)
class Improvement:
    old: VariantScores
    new: VariantScores
    bound: float

    def on_each(self, slack: float = 1.0) -> NDArray[np.bool_]:
        """Less error after a load, or more robust where the old gains pass the bound."""
        safer = self.old.peak > np.maximum(ROUNDING_ALLOWANCE * self.bound, self.new.peak)
        closer = self.new.load_iae <= slack * self.old.load_iae
        # Two claims that are each in doubt do not add up to one that is very likely.
        return np.asarray(self.new.stable & max(safer, closer, key=np.count_nonzero))

    def objection(self) -> str | None:
        """Why the old gains should stay, or None if the new ones are very likely better."""
        chance = float(np.mean(self.on_each()))
        if chance >= VERY_LIKELY:
            return None
        with np.errstate(invalid="ignore"):
            ratio = float(np.median(self.new.load_iae) / np.median(self.old.load_iae))
        error = (
            f"they leave {ratio:.0%} of the old ones' error after a load, and " if 0 < ratio < np.inf else ""
        )
        return (
            f"the new gains are not clearly better than the old: {error}they do better on only {chance:.0%} "
            "of the plants that fit the data"
        )
