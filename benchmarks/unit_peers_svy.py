"""Times EB with an installed svy-sae, in its own interpreter: python unit_peers_svy.py FOLDER LINE REPLICATES

Writes the poverty rates to FOLDER/rates.csv and prints the seconds without and with replicates.
"""

import sys
import time
from pathlib import Path

import polars as pl
from svy_sae import UnitLevel
from svy_sae.core.enumerations import Indicator


def main(folder: Path, line: float, replicates: int) -> None:
    census = pl.read_csv(folder / "census.csv")
    sample, population = census.filter(pl.col("sampled") == 1), census.drop("income", "sampled")

    def run(count: int) -> tuple[float, list[float]]:
        start = time.perf_counter()
        found = UnitLevel(sample).ebp(
            y="income",
            x=[name for name in census.columns if name.startswith("x")],
            area="area",
            pop_data=population,
            transformation="log",
            indicators=[Indicator.POVERTY_HEADCOUNT],
            threshold=line,
            n_mc=50,
            n_reps=count,
            rstate=1,
        )
        rates = [float(row.pred) for row in sorted(found.prediction, key=lambda row: int(row.area))]
        return time.perf_counter() - start, rates

    # The first call of each shape compiles, so only the second counts.
    _, _, (point, rates), (both, _) = (run(count) for count in (0, replicates, 0, replicates))
    pl.DataFrame({"value": rates}).write_csv(folder / "rates.csv")
    print(point, both)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))
