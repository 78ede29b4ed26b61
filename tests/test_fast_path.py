"""The benchmark's short cut through sound racks agrees with the simulator, and can raise a doubt."""

from benchmarks.sound_racks import FastPath
from sim.faults import Realism
from station.campaign.trials import Trials
from tests.racks import trials


def test_it_gives_the_simulators_readings_and_passes_on_only_the_racks_that_do_not_fit():
    fast = FastPath(trials(), cycles=2)
    assert fast.departure < 1e-7
    assert fast.doubtful(range(20)) == []
    fast.trials = Trials(trials().rack, trials().goal, Realism(spread=10))
    assert len(fast.doubtful(range(20))) > 15
