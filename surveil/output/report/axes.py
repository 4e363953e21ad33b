"""Scales with round ticks."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surveil.stats.estimates import Array

WIDEST_RATIO = 100.0


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: list[tuple[float, str]]
    stretch: Callable[[Any], Any] = np.positive
    slanted: bool = False  # for long names

    def share(self, values: Any) -> Array:
        """How far along the axis: 0 to 1 when on it, and NaN for None."""
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = self.stretch(self.low), self.stretch(self.high)
            return np.asarray((self.stretch(np.asarray(values, float)) - low) / (high - low))


def linear(label: str, values: Iterable[float | None], snug: bool = False) -> Axis:
    """It ends on ticks, unless `snug`."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    low, high = min(known, default=0), max(known, default=1)
    if math.isclose(low, high):
        low, high = (low - 1, high + 1) if low else (0, 1)
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(n * power for n in (1, 2, 5, 10, 20) if (high - low) / (n * power) < 6.5)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    ticks = [n * step for n in range(first, last + 1)]
    if not snug:
        low, high = ticks[0], ticks[-1]
    comma = "," if high >= 10_000 else ""  # a year has none
    on_axis = [tick for tick in ticks if low - step / 1e6 <= tick <= high + step / 1e6]
    return Axis(label, low, high, [(tick, f"{tick:{comma}.10g}") for tick in on_axis])


def logarithmic(label: str, values: Iterable[float | None], most_ticks: int = 9) -> Axis:
    known = [value for value in values if value and 0 < value < math.inf]
    low, high = min(known, default=1) / 1.1, max(known, default=1) * 1.1
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 1.2, 1.5, 2, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [t for power in powers for n in steps if low <= (t := n * 10.0**power) <= high]
        if len(ticks) <= most_ticks:
            break
    if high / low < 2:  # too narrow to hold many of those
        return Axis(label, low, high, linear(label, [low, high], snug=True).ticks, np.log)
    ticks = ticks[:: math.ceil(len(ticks) / most_ticks) or 1]
    return Axis(label, low, high, [(tick, f"{tick:g}") for tick in ticks], np.log)


def ratios(label: str, values: Iterable[float | None], most_ticks: int = 9) -> Axis:
    """Always shows 1, and is not stretched by a wild estimate."""
    held = [min(max(value, 1 / WIDEST_RATIO), WIDEST_RATIO) for value in values if value]
    return logarithmic(label, [0.7, 2, *held], most_ticks)


def p_values(label: str, smallest: float) -> Axis:
    """Of -log10 p, on a root scale so that one huge signal does not flatten the rest."""
    high = max(-math.log10(smallest), 4) * 1.08
    powers = (0, 1, 3, 10, 30, 100, 300) if high > 40 else (0, 1, 2, 4, 6, 10, 20, 30)
    ticks = [(float(n), f"1e-{n}" if n > 3 else f"{10.0**-n:g}") for n in powers if n <= high]
    return Axis(label, 0, high, ticks, np.sqrt)


def categories(label: str, names: Sequence[str]) -> Axis:
    """Positions 0, 1, 2 and so on, with as many names as there is room for."""
    ticks = [(float(at), name) for at, name in enumerate(names)][:: len(names) // 25 + 1]
    crowded = len(ticks) * max((len(name) + 1 for name in names), default=0) > 75
    return Axis(label, -0.5, max(len(names), 1) - 0.5, ticks, slanted=crowded)
