"""Training the agent's half of a default-profile bundle: one model for each fold, and one on everything."""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.conditional.layout import (
    DISCRIMINATOR_FILE,
    FORECAST_FILE,
    GENERATOR_FILE,
    LinearForecast,
    Settings,
)
from edge_agent.conditional.series import Series
from edge_agent.latent_search import SearchEffort
from trainer.history import History
from trainer.training.default.clocks import demand_clock
from trainer.training.default.folds import FOLDS
from trainer.training.default.forecasts import first_guess, refit, service_drops, walk
from trainer.training.default.gans import export_discriminator, export_generators, train_gans
from trainer.training.profile import TrainingSettings
from trainer.training.progress import Progress
from zonewatch.arrays import Ints
from zonewatch.bundle import Manifest, to_msgpack

# One latent needs little searching: one round leaves a residual of a few thousandths of a spread.
SEARCH = SearchEffort(population=21, starts=1, rounds=1)
WARM_UP_WALKS = 2


@dataclass(frozen=True)
class AgentPart:
    settings: Settings
    """With thresholds still to be calibrated."""
    linear: LinearForecast
    files: dict[str, bytes]
    """Of the model that saw the whole history."""
    fold_files: list[dict[str, bytes]]


def train_agent_part(
    draft: Manifest, history: History, fold: Ints, training: TrainingSettings, progress: Progress
) -> AgentPart:
    series = Series(draft)
    zones = series.zones
    drops = service_drops(series, history)
    values = series.measure(history.voltage_v, history.kw, history.kvar, drops)
    linear, scales = first_guess(values, drops, history.interval_s)
    settings = Settings(demand_clock(history, values), tuple(scales.tolist()), (0.0,) * zones, SEARCH)

    shares = [np.ones(len(fold), bool), *(fold != each for each in range(FOLDS))]
    names, errors, contexts, forecasts = [], [], [], []
    with progress.stage("Fitting linear forecasts", WARM_UP_WALKS + len(shares)) as advance:
        for _ in range(WARM_UP_WALKS):
            common = walk(series, settings, linear, history, values)
            linear, scales = refit(linear, common, shares[0])
            settings = replace(settings, scales=tuple(scales.tolist()))
            advance()
        for number, share in enumerate(shares):
            forecasts.append(refit(linear, common, share)[0] if number else linear)
            seen = walk(series, settings, forecasts[-1], history, values)
            for zone in range(zones):
                rows = np.isfinite(seen.error[:, zone])
                # A meter fitted late may have readings in one fold only. Its model then has to see them.
                rows &= share[seen.rows] | ~(rows & share[seen.rows]).any()
                rows[0] |= not rows.any()
                names.append(series.names[zone] + (f" (fold {number})" if number else ""))
                errors.append(np.nan_to_num(seen.error[rows, zone]) / scales[zone])
                contexts.append(seen.context[rows, zone])
            advance()

    generator, discriminator = train_gans(names, errors, contexts, training.steps, training.seed, progress)
    groups = [range(number * zones, (number + 1) * zones) for number in range(len(shares))]
    with progress.stage("Exporting to ONNX", 2) as advance:
        files = [
            {GENERATOR_FILE: network, FORECAST_FILE: to_msgpack(forecast)}
            for network, forecast in zip(export_generators(generator, groups), forecasts, strict=True)
        ]
        advance()
        files[0][DISCRIMINATOR_FILE] = export_discriminator(discriminator, groups[0])
        advance()
    return AgentPart(settings, linear, files[0], files[1:])
