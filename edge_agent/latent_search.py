"""Finding the latent whose output is nearest to a reading, using only the generator's outputs.

A fixed bank of latents, spread evenly over the cube [-1, 1]^k, gives the starting points. Each round
then fits a plane through a few outputs around each point, and takes a damped least-squares step on it.
Nothing is random, and no zone's result depends on another's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zonewatch.arrays import Floats

Generate = Callable[[Floats], Floats]
"""float32 latents (zones, n, k) to outputs (zones, n, d), for any n."""

# Rows given to the generator in one call, which keeps its hidden layers to a few megabytes.
MAX_ROWS = 32768
# Distance to the points that fix each plane: well above float32 noise, and below the size of a bend.
PROBE = 0.02
# Damping, as a share of the plane's mean squared slope, and its change after a step that gains or loses.
FIRST_DAMPING, EASE, STIFFEN = 0.05, 0.4, 6.0


@dataclass(frozen=True)
class SearchEffort:
    population: int = 512
    """Latents in the bank."""
    starts: int = 3
    """How many of the bank's nearest are refined."""
    rounds: int = 4
    tolerance: float = 1e-4
    """A residual this small is not refined further."""

    def __post_init__(self) -> None:
        if not (1 <= self.starts <= min(self.population, 64) and self.population <= 16384):
            raise ValueError("the search needs 1 to 64 starts, from a population of at most 16384.")
        if not 0 <= self.rounds <= 100:
            raise ValueError("the search takes 0 to 100 rounds.")


@dataclass(frozen=True)
class Population:
    """The bank's outputs. It can be kept for as long as the generator and its context stay the same."""

    samples: Floats
    """(zones, population, d): an even sample of what the generator holds to be normal."""
    half_squares: Floats
    """(zones, population): half of each sample's squared length."""


@dataclass(frozen=True)
class Match:
    latents: Floats
    """(zones, k)"""
    outputs: Floats
    """(zones, d)"""
    residual: Floats
    """(zones,): the Euclidean distance from the target to ``outputs``."""
    samples: Floats
    """(zones, population, d): the first population."""


class LatentSearch:
    def __init__(self, latent_size: int, effort: SearchEffort | None = None) -> None:
        self._effort = effort or SearchEffort()
        self._bank = even_latents(self._effort.population, latent_size)
        self._identity = np.eye(latent_size, dtype=np.float32)
        self._stencil = PROBE * np.eye(latent_size + 1, latent_size, -1, dtype=np.float32)

    def populate(self, generate: Generate, zones: int) -> Population:
        samples = _in_pieces(generate, np.broadcast_to(self._bank, (zones, *self._bank.shape)))
        return Population(samples, 0.5 * np.einsum("znd,znd->zn", samples, samples))

    def nearest(self, generate: Generate, targets: Floats, population: Population | None = None) -> Match:
        """The best match to each of the finite ``targets`` (zones, d)."""
        targets = targets.astype(np.float32)
        zones, effort = len(targets), self._effort
        population = population or self.populate(generate, zones)
        farness = population.half_squares - (population.samples @ targets[:, :, None])[:, :, 0]
        latents = self._bank[np.argpartition(farness, effort.starts - 1)[:, : effort.starts]]
        targets = targets[:, None]

        errors, slopes, squares = self._survey(generate, latents, targets)
        damping = np.full(squares.shape, FIRST_DAMPING, np.float32)
        for _ in range(effort.rounds):
            unsettled = squares.min(axis=1, keepdims=True) > effort.tolerance**2
            if not unsettled.any():
                break
            tried = self._step(latents, errors, slopes, damping)
            new_errors, new_slopes, new_squares = self._survey(generate, tried, targets)
            gained = (new_squares < squares) & unsettled
            np.copyto(squares, new_squares, where=gained)
            np.copyto(latents, tried, where=gained[..., None])
            np.copyto(errors, new_errors, where=gained[..., None])
            np.copyto(slopes, new_slopes, where=gained[..., None, None])
            damping *= np.where(gained, EASE, STIFFEN)

        best = np.arange(zones), squares.argmin(axis=1)
        return Match(latents[best], targets[:, 0] - errors[best], np.sqrt(squares[best]), population.samples)

    def _survey(self, generate: Generate, latents: Floats, targets: Floats) -> tuple[Floats, Floats, Floats]:
        """At ``latents`` (zones, starts, k): errors (.., d), slopes (.., k, d) and squared errors."""
        zones, starts, size = latents.shape
        points = (latents[:, :, None] + self._stencil).reshape(zones, -1, size)
        outputs = _in_pieces(generate, points).reshape(zones, starts, size + 1, -1)
        errors = targets - outputs[:, :, 0]
        slopes = (outputs[:, :, 1:] - outputs[:, :, :1]) / PROBE
        return errors, slopes, np.einsum("zsd,zsd->zs", errors, errors)

    def _step(self, latents: Floats, errors: Floats, slopes: Floats, damping: Floats) -> Floats:
        """Levenberg and Marquardt's step on each plane, kept inside the cube."""
        pull = (slopes @ errors[..., None])[..., 0]
        free = ((np.abs(latents) < 1) | (pull * latents < 0))[..., None]
        slopes = slopes * free
        normal = slopes @ slopes.swapaxes(2, 3)
        ridge = damping * np.einsum("zskk->zs", normal) / latents.shape[2] + 1e-12
        normal += ridge[..., None, None] * self._identity
        moved: Floats = latents + np.linalg.solve(normal, pull[..., None] * free)[..., 0]
        return moved.clip(-1, 1)


def even_latents(count: int, size: int) -> Floats:
    """(count, size) points that fill [-1, 1]^size evenly, by Roberts's additive recurrence.

    A formula, unlike a random generator, gives the same bank under every release of numpy.
    """
    ratio = 2.0
    for _ in range(60):  # Converges on the root of x^(size + 1) = x + 1.
        ratio = (1 + ratio) ** (1 / (size + 1))
    strides = ratio ** -np.arange(1.0, size + 1)
    return (2 * ((0.5 + np.arange(count)[:, None] * strides) % 1) - 1).astype(np.float32)


def _in_pieces(generate: Generate, latents: Floats) -> Floats:
    zones, count, _ = latents.shape
    width = max(1, MAX_ROWS // zones)
    first = generate(latents[:, :width].copy())
    if count <= width:
        return first
    outputs = np.empty((zones, count, first.shape[2]), np.float32)
    outputs[:, :width] = first
    for start in range(width, count, width):
        outputs[:, start : start + width] = generate(latents[:, start : start + width].copy())
    return outputs
