"""Shows that the checker of faults.py can fail: it disables each of the runner's protections in turn.

For each, it finds an ordinary seeded run that is sound with the protection and wrong without it.

    python benchmarks/protections.py
"""

import logging
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.faults.protections import PROTECTIONS, first_failure


def main() -> int:
    logging.disable(logging.CRITICAL)
    missed = 0
    for protection in PROTECTIONS:
        outcome = first_failure(protection)
        missed += outcome is None
        found = f"seed {outcome.case.seed}, {outcome.wrongs[0]}" if outcome else "THE CHECKER FOUND NOTHING"
        print(f"{protection.name:<42}{found}", flush=True)
    print(f"The checker failed for {len(PROTECTIONS) - missed} of {len(PROTECTIONS)} disabled protections.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
