"""The whole command on a simulated national census, and the reduction against a bare scan of the same columns.

python -m benchmarks.national [ROWS] [--folder DIR] [--form parquet|folder|csv]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

AREAS, SAMPLE, CHUNK = 2_000, 60_000, 1_000_000
COVARIATES = [f"x{k}" for k in range(1, 13)]
SLOPES = np.array([0.2, -0.15, 0.1, 0.1, -0.05, 0.05, 0.3, -0.2, 0.2, -0.1, 0.1, 0.05])
FILES = {"parquet": "census.parquet", "folder": "census", "csv": "census.csv"}
STUDY = """format = 1

[survey]
file = "survey.parquet"
area = "area"
weight = "weight"

[target]
column = "income"
poverty_line = 1800
indicators = ["poverty_rate", "poverty_gap", "mean"]

[census]
file = "{file}"
area = "area"

[[estimator]]
name = "eb"
method = "census_eb"
covariates = {covariates}
transformation = "log"
replicates = 200
"""


def units(rng: np.random.Generator, area: np.ndarray) -> dict[str, np.ndarray]:
    normal = [rng.standard_normal(len(area)) for _ in range(6)]
    binary = [(rng.random(len(area)) < share).astype(np.int8) for share in np.linspace(0.2, 0.7, 6)]
    return {"area": (area + 1).astype(np.int32), **dict(zip(COVARIATES, normal + binary, strict=True))}


def simulate(folder: Path, rows: int, form: str) -> Path:
    """The census is in the order of its areas, as offices keep it. A study that is already there is reused."""
    study = folder / ("study.toml" if form == "parquet" else f"study-{form}.toml")
    heading = f"# {rows} simulated census rows\n"
    if study.exists() and study.read_text().startswith(heading):
        return study
    rng, target = np.random.default_rng(1), folder / FILES[form]
    folder.mkdir(parents=True, exist_ok=True)
    survey = pd.DataFrame(units(rng, rng.integers(AREAS, size=SAMPLE)))
    effects = rng.normal(0, 0.15, AREAS + 1)[survey["area"]]
    income = np.exp(8 + survey[COVARIATES] @ SLOPES + effects + rng.normal(0, 0.5, SAMPLE))
    survey.assign(income=income, weight=rows / SAMPLE).to_parquet(folder / "survey.parquet")
    writer = None
    for start in range(0, rows, CHUNK):
        chunk = pa.table(units(rng, np.arange(start, min(rows, start + CHUNK)) * AREAS // rows))
        if form == "folder":
            target.mkdir(exist_ok=True)
            pyarrow.parquet.write_table(chunk, target / f"part-{start // CHUNK:04}.parquet", row_group_size=CHUNK // 8)
        elif form == "csv":
            writer = writer or pyarrow.csv.CSVWriter(target, chunk.schema)
            writer.write_table(chunk)
        else:
            writer = writer or pyarrow.parquet.ParquetWriter(target, chunk.schema, use_dictionary=COVARIATES[6:])
            writer.write_table(chunk, row_group_size=CHUNK // 8)
    if writer:
        writer.close()
    study.write_text(heading + STUDY.format(file=target.name, covariates=COVARIATES))
    return study


def whole_command(study: Path, scratch: Path) -> None:
    """As on any start but the first: Python has compiled the modules already."""
    variables = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    small = simulate(scratch / "small", 10 * SAMPLE, "parquet")
    small.write_text(small.read_text().replace("replicates = 200", "replicates = 2"))
    command = [sys.executable, "-m", "sae_core", "run", "--out", str(scratch / "results")]
    subprocess.run([*command, str(small)], env=variables, capture_output=True, check=True)
    start = time.perf_counter()
    process = subprocess.Popen([*command, str(study)], env=variables, stdout=subprocess.DEVNULL)
    _pid, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The command failed.")
    print(
        f"Whole command: {time.perf_counter() - start:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU, "
        f"peak RSS {usage.ru_maxrss / 1024**2:.2f} GiB"
    )


def timed(work: Callable[[], object], times: int) -> tuple[float, float]:
    """The least wall time, and the least CPU time."""
    found = []
    for _ in range(times):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        found.append((time.perf_counter() - wall, time.process_time() - cpu))
    return min(wall for wall, _ in found), min(cpu for _, cpu in found)


def reduction_against_scan(study: Path, times: int) -> None:
    from sae_core.api import opened
    from sae_core.unit_level.reduction import reduction_sql

    with opened(study) as (_study, data, _sources):
        census = data.census.census
        census.source.examine_together(COVARIATES)
        values = {f"x{k}": census.number(column) for k, column in enumerate(COVARIATES)}
        rows = census.select({"area": data.census.area_position(data.census.people.index), **values})
        reduction = timed(lambda: census.source.query(reduction_sql(rows, SLOPES, 0.5 / 8)), times)
        sums = ", ".join(f"sum(CAST(c{k} AS DOUBLE))" for k in range(1 + len(COVARIATES)))
        scan = timed(lambda: census.source.query(f"SELECT {sums} FROM census"), times)
    for name, (wall, cpu) in (("Reduction", reduction), ("Bare scan, summing each column", scan)):
        print(f"{name}: {wall:.2f} s, {cpu:.2f} s of CPU")
    print(f"Ratio: {reduction[0] / scan[0]:.1f}, and {reduction[1] / scan[1]:.1f} by CPU time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=5_000_000)
    parser.add_argument("--folder", type=Path, help="keep the data here, and reuse it next time")
    parser.add_argument("--form", choices=FILES, default="parquet")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        study = simulate(options.folder or Path(scratch), options.rows, options.form)
        print(f"{options.rows:,} rows ({options.form}), {AREAS:,} areas, {os.cpu_count()} cores", flush=True)
        whole_command(study, Path(scratch))
        reduction_against_scan(study, times=3 if options.rows <= 10 * CHUNK else 1)


if __name__ == "__main__":
    main()
