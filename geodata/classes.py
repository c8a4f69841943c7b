"""Class limits and colours for choropleths."""

import numpy as np
from numpy.typing import ArrayLike

# Both get steadily darker, so they keep their order for colour-blind readers and in grey print.
WARM = ("#fdeebd", "#f9c877", "#ef9548", "#d45f35", "#a1332f", "#5e1a2c")
COOL = ("#dcefe9", "#97cdd0", "#4f94b8", "#2b4a86")


def quantile_limits(values: ArrayLike, classes: int) -> list[float]:
    """Limits between classes of about equal count, rounded to figures that a legend can show exactly."""
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    if known.size == 0 or known.min() == known.max():
        return []
    exact = np.unique(np.quantile(known, np.arange(1, classes) / classes))
    narrowest = np.diff(exact).min() if len(exact) > 1 else np.ptp(known)
    rounded = np.unique(np.round(exact, -int(np.floor(np.log10(narrowest / 1.5)))))
    return rounded[(rounded > known.min()) & (rounded <= known.max())].tolist()


def spread_colours(palette: tuple[str, ...], classes: int) -> list[str]:
    return [palette[position] for position in np.linspace(0, len(palette) - 1, classes).round().astype(int)]
