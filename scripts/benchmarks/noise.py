"""Recorded bit errors. The project holds none: set EJSLINK_RECORDINGS to a folder of NAME.txt."""

import os
from pathlib import Path

import numpy as np

# Rayleigh fading that changes over some 1,000 bits, and flips about 5.5% of them.
FADING_BITS, DOPPLER, MEAN_SNR, PATHS = 1_000_000, 0.001, 3.8, 32


def recording(name: str) -> Path | None:
    folder = os.environ.get("EJSLINK_RECORDINGS")
    return path if folder and (path := Path(folder, f"{name}.txt")).exists() else None


def write_fading(path: Path) -> Path:
    """Clarke's model, as a sum of paths, with coherent BPSK."""
    chance = np.random.default_rng(1)
    turns = 2 * np.pi * DOPPLER * np.arange(FADING_BITS)
    angles = chance.uniform(0, 2 * np.pi, (PATHS, 2))
    gain = abs(sum(np.exp(1j * (turns * np.cos(a) + phase)) for a, phase in angles)) / PATHS**0.5
    flips = gain * (2 * MEAN_SNR) ** 0.5 < chance.standard_normal(FADING_BITS)
    path.write_bytes((flips + ord("0")).astype(np.uint8).tobytes())
    return path
