"""fMRI runs with planted networks, motion and drifts. The model is bootpca's own."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.runs.cleaning import cosines
from bootpca_cli.stats.runs.motion import framewise_displacement

TR = 2.0  # seconds
UNSTEADY = 2  # volumes at the start, which are brighter
_TASK_CYCLE = ("rest", "faces", "rest", "houses")
_BLOCK_SECONDS = 16.0
_DELAY_SECONDS = 5.0
_SHORTEST_DRIFT_SECONDS = 128
# These are correlations between neighbouring volumes.
_SIGNAL_AUTOCORRELATION = 0.6
_NOISE_AUTOCORRELATION = 0.3
_TISSUE_AUTOCORRELATION = 0.8
_SPREAD_OF_STRENGTH = 0.15  # of a network's log SD, between people
_JERK_SHARE = 0.03  # of the volumes


def autoregressive(
    rng: np.random.Generator, shape: tuple[int, int], autocorrelation: float
) -> Array:
    """Draw columns that are AR(1) series of variance 1, in float32."""
    values = rng.standard_normal(shape, dtype=np.float32)
    values[1:] *= np.sqrt(1 - autocorrelation**2)
    for previous, row in pairwise(values):
        row += autocorrelation * previous
    return values


def strengths(rng: np.random.Generator, k: int) -> Array:
    """Draw a person's network SDs (K,) over the population's. Their expected square is 1."""
    return np.exp(_SPREAD_OF_STRENGTH * rng.standard_normal(k) - _SPREAD_OF_STRENGTH**2)


def _draw_motion(rng: np.random.Generator, length: int) -> Array:
    """Draw a random walk (length, 6) with a few jerks, at a pace that differs between runs."""
    steps = rng.standard_normal((length, 6)) * 0.02 * np.exp(0.3 * rng.standard_normal())
    steps[rng.random(length) < _JERK_SHARE] *= 10
    return np.asarray(np.cumsum(steps, axis=0) / [1, 1, 1, 50, 50, 50])


def _draw_task(rng: np.random.Generator, length: int) -> tuple[Array, dict[str, list[float | str]]]:
    """Draw a block design. Return the response (length,) and the table of events.

    The response is 1 for faces and -1 for houses, after a delay.
    """
    onsets = np.arange(0, length * TR - _BLOCK_SECONDS, _BLOCK_SECONDS)
    conditions = np.resize(np.roll(_TASK_CYCLE, 2 * rng.integers(2)), len(onsets))
    elapsed = np.arange(length)[:, None] * TR - _DELAY_SECONDS - onsets
    in_block = (elapsed >= 0) & (elapsed < _BLOCK_SECONDS)
    amplitudes = np.select([conditions == "faces", conditions == "houses"], [1.0, -1.0])
    is_event = conditions != "rest"
    events = {
        "onset": onsets[is_event].tolist(),
        "duration": [_BLOCK_SECONDS] * int(is_event.sum()),
        "trial_type": conditions[is_event].tolist(),
    }
    return in_block @ amplitudes, events


@dataclass(frozen=True)
class Scan:
    """The time courses of one simulated run."""

    networks: Array  # (T, K), of variance about 1
    motion: Array  # (T, 6): in mm, then in radians
    tissues: Array  # (T, 2): the signals of CSF and white matter
    events: dict[str, list[float | str]]

    @classmethod
    def draw(cls, rng: np.random.Generator, length: int, k: int) -> "Scan":
        """Draw a run with k networks. The task drives the last: up for faces, down for houses."""
        motion = _draw_motion(rng, length)
        response, events = _draw_task(rng, length)
        networks = autoregressive(rng, (length, k), _SIGNAL_AUTOCORRELATION).astype(float)
        networks[:, -1] = np.sqrt(0.5) * networks[:, -1] + response
        tissues = autoregressive(rng, (length, 2), _TISSUE_AUTOCORRELATION).astype(float)
        return cls(networks, motion, tissues, events)

    @property
    def drifts(self) -> Array:
        """The slow cosines (T, any) that are among the confounds."""
        return cosines(len(self.motion), TR / _SHORTEST_DRIFT_SECONDS)

    def volumes(
        self, rng: np.random.Generator, maps: Array, baseline: Array, noise: float
    ) -> Array:
        """Draw the volumes (T, p), for networks (K, p) and noise in units of the baseline (p,).

        Each confound has a map of this run's own, so no slope is shared between runs.
        """
        length = len(self.motion)
        p = len(baseline)
        scaled_motion = self.motion / self.motion.std(axis=0)
        confounds = np.hstack([scaled_motion, self.tissues, self.drifts])
        artefacts = noise * rng.standard_normal((confounds.shape[1], p), dtype=np.float32)
        values = autoregressive(rng, (length, p), _NOISE_AUTOCORRELATION)
        values *= noise
        courses = np.hstack([self.networks, confounds], dtype=np.float32)
        values += courses @ np.vstack([maps, artefacts], dtype=np.float32)
        values += 1
        values[:UNSTEADY] *= 1.1
        gain = np.exp(0.1 * rng.standard_normal())
        values *= (baseline * gain).astype(np.float32)
        return values

    @property
    def confounds(self) -> dict[str, Array]:
        """The columns of the run's table of confounds, under fMRIPrep's names."""
        motion_names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
        names = [*motion_names, "csf", "white_matter"]
        columns: dict[str, Array] = {}
        for name, series in zip(names, np.hstack([self.motion, self.tissues]).T, strict=True):
            derivative = np.append(np.nan, np.diff(series))
            columns[name] = series
            columns[f"{name}_derivative1"] = derivative
            columns[f"{name}_power2"] = series**2
            columns[f"{name}_derivative1_power2"] = derivative**2
        displacement = framewise_displacement(self.motion[:, :3], self.motion[:, 3:])
        columns["framewise_displacement"] = displacement
        columns["std_dvars"] = 1 + displacement / 2
        for j, drift in enumerate(self.drifts.T):
            columns[f"cosine{j:02d}"] = drift
        for j, indicator in enumerate(np.eye(UNSTEADY, len(self.motion))):
            columns[f"non_steady_state_outlier{j:02d}"] = indicator
        return columns
