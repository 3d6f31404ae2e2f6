import numpy as np
import pytest

from labctl_drivers.slide_screw import SlideScrew

TUNER = SlideScrew((14800, 8655, 8780), 12.7e-6, 3.8e9)


@pytest.mark.parametrize("band", [[0.1e9], [2e9, 18e9], [18e9]])
def test_states_are_distinct_within_travel_and_start_at_home(band):
    states = TUNER.spread(200, band)
    assert len(set(states)) == 200
    assert states[0] == (0, 0, 0)
    assert states[:16] == TUNER.spread(16, band)
    assert (np.min(states) >= 0) and (np.max(states, axis=0) <= TUNER.travel).all()


@pytest.mark.parametrize(
    ("band", "uses"), [([1e9, 3e9], [16, 0]), ([4e9, 9e9], [0, 16]), ([2e9, 18e9], [8, 8])]
)
def test_probe_follows_the_crossover(band, uses):
    assert np.count_nonzero(TUNER.spread(17, band), axis=0)[1:].tolist() == uses


@pytest.mark.parametrize("lowest", [1e9, 2e9, 4e9])
def test_reflections_surround_the_centre_at_every_frequency(lowest):
    states = np.array(TUNER.spread(32, [lowest, 18e9]))
    for frequency in np.arange(lowest, 18.01e9, 0.1e9):
        probe = 1 if frequency <= TUNER.crossover else 2
        carriage, depth = states[states[:, probe] > 0][:, [0, probe]].T
        magnitude = 0.9 * (depth / TUNER.travel[probe]) ** 3
        phase = np.sort(4 * np.pi * carriage * TUNER.step_size * frequency / 3e8 % (2 * np.pi))
        assert np.diff(phase, append=phase[0] + 2 * np.pi).max() < np.pi
        assert magnitude.min() < 0.35 and 0.75 < magnitude.max() < 0.86


@pytest.mark.parametrize("asked", [(0, [1e9]), (4, []), (4, [0.0]), (4, [np.nan])])
def test_senseless_request(asked):
    with pytest.raises(ValueError, match="at least 1 and positive frequencies"):
        TUNER.spread(*asked)


def test_more_states_than_the_travel_holds():
    with pytest.raises(ValueError, match="does not hold 10"):
        SlideScrew((1, 1), 1e-5, 1e9).spread(10, [1e9])
