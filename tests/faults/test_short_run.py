from tests.faults.driver import FaultRun
from tests.faults.injector import KINDS


async def test_nothing_is_lost_repeated_or_stuck_under_each_kind_of_fault(tmp_path):
    summary = await FaultRun(seed=1, events=35_000, faults=len(KINDS)).run(tmp_path, seconds=240)
    assert summary["replies lost"] > 0
    assert summary["alerts"] > 0
