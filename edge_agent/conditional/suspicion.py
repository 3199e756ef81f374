"""How much of each reading to keep out of later contexts, so that forecasts do not follow an outage."""

from dataclasses import dataclass

import numpy as np

from zonewatch.arrays import Floats
from zonewatch.clock import HOUR_S

# A two-state filter for each zone. It leans to suspicion: holding back a normal reading costs little,
# since the coordinator undoes it. Tuned on outages injected into held-out history.
ONSET_CHANCE = 0.03
STAYING_CHANCE = 0.7
OUTAGE_DEPTH, OUTAGE_WIDTH = 3.0, 1.5
# A reading this far the other way is a spike until it has been seen twice.
SPIKE_DEVIATION, SPIKE_READINGS = 6.0, 2
# After this long a change is taken as the new normal, and the coordinator alone keeps track of it.
LONGEST_HOLD_S = 12 * HOUR_S


@dataclass
class Suspicion:
    """Arrays are (zones,)."""

    chance: Floats
    """That the zone was in an outage at its last reading."""
    held: Floats
    """Readings in a row that looked abnormal."""

    def weigh(self, fall: Floats, interval_s: int) -> Floats:
        """The share of each residual to withhold, given how many deviations it fell (NaN if unknown)."""
        seen = ~np.isnan(fall)
        depth = np.nan_to_num(fall).clip(-10, 10)
        onset = ONSET_CHANCE * interval_s / HOUR_S
        prior = onset + (1 - onset) * STAYING_CHANCE ** (interval_s / HOUR_S) * self.chance
        log_ratio = (np.maximum(depth, 0) ** 2 - ((depth - OUTAGE_DEPTH) / OUTAGE_WIDTH) ** 2) / 2
        weight = prior * np.exp(log_ratio) / OUTAGE_WIDTH
        self.chance[:] = np.where(seen, weight / (weight + 1 - prior), prior)

        spiked = depth < -SPIKE_DEVIATION
        self.held[:] = np.where(seen, (self.held + 1) * (spiked | (self.chance > 0.5)), self.held)
        self.chance[self.held * interval_s > LONGEST_HOLD_S] = 0
        return np.where(spiked, self.held <= SPIKE_READINGS, self.chance * seen)
