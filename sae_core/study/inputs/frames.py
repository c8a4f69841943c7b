"""A study's tables, where some are data frames instead of files."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.inputs.sources import Sources
from sae_core.tables.census import CensusColumns
from sae_core.tables.frames import frame_census, frame_table
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table


class FrameSources(Sources):
    """Serves each frame where the study names it as a file, and other files from the working folder."""

    def __init__(self, frames: Mapping[str, pd.DataFrame]) -> None:
        super().__init__(Path.cwd())
        self.frames = frames

    def path(self, file: str) -> Path:
        # A file that happens to have a frame's name is no input.
        return Path(os.devnull) if file in self.frames else super().path(file)

    def table(self, file: str, options: ReadOptions) -> Table:
        if file not in self.frames:
            return super().table(file, options)
        return self._kept(("table", file), options, lambda: frame_table(self.frames[file], options, file))

    def census(self, file: str, options: ReadOptions, engine: str | None = None) -> CensusColumns:
        if file not in self.frames:
            return super().census(file, options, engine)
        if engine == "spark":
            raise InputError(msg("Spark cannot read a pandas data frame. Give the census as a path, or remove engine."))
        return self._kept(("census", file), options, lambda: CensusColumns(frame_census(self.table(file, options))))
