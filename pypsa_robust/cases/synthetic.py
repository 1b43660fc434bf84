"""Made-up load and wind in the manner of a Belgian January day."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2030-01-01")

_CAPACITY = 2600.0
_SLOTS_PER_DAY = 96


def synthetic_profiles(quarter_hours: int, seed: int) -> pd.DataFrame:
    """Draw quarter-hourly profiles in MW, with the columns of the Elia file.

    Every day has the same shape, with fresh noise. A longer draw starts with the shorter one
    of the same seed, so that horizons can be compared.
    """
    load_rng, forecast_rng, error_rng = np.random.default_rng(seed).spawn(3)
    hour = np.arange(quarter_hours) % _SLOTS_PER_DAY / 4

    load = 9600 - 700 * _bump(hour, 3.5, 2.2) + 1600 * _bump(hour, 11, 2.8)
    load += 1400 * _bump(hour, 17.25, 1.7) + 300 * _bump(hour, 22, 0.8)
    load += 60 * _noise(load_rng, quarter_hours, memory=0.6)

    # The wind drops towards noon and returns in the evening.
    windiness = (1 + np.cos(2 * np.pi * (hour - 22) / 24)) / 2
    forecast = 80 + 1050 * windiness**1.6
    forecast *= 1 + 0.04 * _noise(forecast_rng, quarter_hours, memory=0.97)
    half_width = 410 * np.tanh(forecast / 480)
    position = 0.9 * np.tanh(_noise(error_rng, quarter_hours, memory=0.96))

    return pd.DataFrame(
        {
            "load_mw": load,
            "wind_mw": forecast + position * half_width,
            "wind_forecast_mw": forecast,
            "wind_p10_mw": forecast - half_width,
            "wind_p90_mw": forecast + half_width,
            "wind_capacity_mw": _CAPACITY,
        },
        index=pd.date_range(START, periods=quarter_hours, freq="15min"),
    )


def _bump(hour: np.ndarray, centre: float, width: float) -> np.ndarray:
    """Return a bell of height 1 that wraps around midnight."""
    distance = (hour - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def _noise(rng: np.random.Generator, size: int, memory: float) -> np.ndarray:
    """Return autoregressive noise that stays within ±1.5, so that no seed gives a wild day."""
    shocks = rng.uniform(-1, 1, size) * np.sqrt(1 - memory**2)
    noise = np.empty(size)
    level = 0.0
    for slot, shock in enumerate(shocks):
        level = noise[slot] = min(max(memory * level + shock, -1.5), 1.5)
    return noise
