"""What everyone who opens the same example has in common: its simulated files, and what follows from those alone.

Thirty people would otherwise each simulate, read and check the same data. Nothing uploaded ever comes here.
"""

import shutil
import tempfile
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from geodata.built_in import SETS
from sae_core.language import current_language
from sae_core.study.bundle import named_files
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import Study
from sae_core.study.spec.sections import DataSpec
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from sae_core.tables.census import CensusColumns

Value = TypeVar("Value")

_EXAMPLES_KEPT = 8
_VERSIONS_KEPT = 6  # of each answer


class ExampleCache:
    """One example's simulated files and the answers computed from them, shared by all visitors."""

    def __init__(self, write: Callable[[Path], Study]) -> None:
        self._write = write
        self._scratch = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
        self.sources = Sources(Path(self._scratch.name), confined=True)
        self.files: frozenset[str] = frozenset()
        self._answers: dict[str, deque[tuple[object, Any]]] = defaultdict(lambda: deque(maxlen=_VERSIONS_KEPT))
        self._computing = threading.RLock()

    def copy_to(self, folder: Path) -> Study:
        """Copy the example's files to a visitor's folder, to save and to publish from, and return its study."""
        study = self.remember("study", None, self._written)
        for file in self.files:
            shutil.copyfile(self.sources.folder / file, folder / file)
        return study

    def covers(self, spec: DataSpec) -> bool:
        """Say whether `spec` reads only the example's files, and without Spark.

        An upload never takes the name of a file that is there, so the names tell.
        """
        on_spark = spec.census is not None and spec.census.engine == "spark"
        return not on_spark and self.files.issuperset(named_files(spec.model_dump()))

    def data(self, spec: DataSpec) -> StudyData:
        """Load the study's data once for all visitors."""
        return self.remember("data", spec.model_dump_json(), lambda: load_data(spec, self.sources))

    def remember(self, name: str, version: object, compute: Callable[[], Value]) -> Value:
        """Compute an answer once for each name and version.

        Those who ask at the same moment wait for the first, and nobody waits for what is known.
        """
        if not (known := self._known(name, version)):
            with self._computing:
                if not (known := self._known(name, version)):
                    known = [compute()]
                    self._answers[name].append((version, known[0]))
        return known[0]

    def _known(self, name: str, version: object) -> list[Any]:
        return [answer for own, answer in list(self._answers.get(name, ())) if own == version]

    def _written(self) -> Study:
        study = self._write(self.sources.folder)
        self.files = frozenset(file.name for file in self.sources.folder.iterdir())
        return study


class ExampleSources(Sources):
    """A visitor's own folder, whose example files are read through the shared cache."""

    def __init__(self, own: Sources, cache: ExampleCache) -> None:
        super().__init__(own.folder, confined=own.confined, access=own.access)
        self._cache = cache

    def table(self, file: str, options: ReadOptions) -> Table:
        return Sources.table(self._reader(file in self._cache.files), file, options)

    def census(self, file: str, options: ReadOptions, engine: str | None = None) -> "CensusColumns":
        return Sources.census(self._reader(file in self._cache.files and engine != "spark"), file, options, engine)

    def boundaries(self, name: str, *, crs: str | None = None, layer: str | None = None) -> "GeoDataFrame":
        return Sources.boundaries(self._reader(name in SETS), name, crs=crs, layer=layer)

    def _reader(self, is_shared: bool) -> Sources:
        return self._cache.sources if is_shared else self


_finding = threading.Lock()


def example_cache_of(write: Callable[[Any, Path], Study], example: Hashable) -> ExampleCache:
    """Return the example's shared cache, in the current language.

    `write(example, folder)` simulates the data. It names the study in the language of whoever asks.
    """
    with _finding:
        return _cache_in_language(write, example, current_language.get())


@lru_cache(maxsize=_EXAMPLES_KEPT)
def _cache_in_language(write: Callable[[Any, Path], Study], example: Hashable, _language: str) -> ExampleCache:
    return ExampleCache(lambda folder: write(example, folder))
