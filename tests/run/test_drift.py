"""What the repeat of a reference point counts as a change."""

import numpy as np
import pytest

from labctl.records import Measurement, NoiseReadings
from labctl.run import drift


def read(cold, rise):
    powers = np.full((1, 17), cold), np.full((1, 17), cold + rise)
    readings = NoiseReadings(np.arange(2e9, 19e9, 1e9), np.zeros(1), *powers, np.full(1, 0.002))
    return Measurement(readings=readings)


@pytest.mark.parametrize(("rise", "expected"), [(5.0, 0.1), (5.5, 0.0), (np.nan, 0.1)])
def test_more_noise_counts_unless_the_hot_reading_shows_more_gain(rise, expected):
    assert drift.change(read(1.0, 5.0), read(1.1, rise), ()) == pytest.approx(expected, abs=0.006)
