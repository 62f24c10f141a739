from simulators import catalog
from simulators.faults import Fault, Kind
from simulators.plc import SoftPlc


def test_limits_count_only_from_time_zero():
    spec = catalog.plant("batch-8")
    long_ago = Fault(Kind.LOAD, -60 * spec.residence_s, for_s=10 * spec.residence_s, size=60.0)
    plc = SoftPlc(spec.with_faults(long_ago))
    assert plc.within_limits
    plc.inject(Fault(Kind.LOAD, size=60.0))
    plc.run_until(10 * spec.residence_s)
    assert not plc.within_limits
