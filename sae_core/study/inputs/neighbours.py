"""Which areas are neighbours: from a file of pairs, or else from the boundaries."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.area_codes import LabelList
from sae_core.study.inputs.boundaries import MapData
from sae_core.study.spec.sections import AreaKeySpec
from sae_core.tables.codes import loose_keys
from sae_core.tables.table import Table

_ENDS = ["from", "to"]


@dataclass(frozen=True, eq=False)
class NeighbourFile:
    """The weighted pairs of neighbouring areas that a file lists."""

    name: str
    pairs: pd.DataFrame  # `from`, `to` and `weight`
    notices: tuple[Notice, ...] = ()

    @property
    def areas(self) -> pd.Index:
        return pd.Index(self.pairs[_ENDS].to_numpy().ravel()).unique()

    @property
    def label_list(self) -> LabelList:
        """The file's labels, for matching with the other files."""
        return LabelList(file=self.name, labels=list(self.areas), spec=AreaKeySpec())

    def with_codes(self, labels: dict[str, str]) -> "NeighbourFile":
        """A copy in which each label is replaced by its area."""
        return replace(self, pairs=self.pairs.assign(**{end: self.pairs[end].map(labels) for end in _ENDS}))


def read_neighbours(table: Table) -> NeighbourFile:
    """Read and check a table of neighbouring pairs.

    Columns `from` and `to` and perhaps `weight`, or just two columns of any name.
    """
    _require_header(table)
    unnamed = len(table.columns) == 2 and not any(map(table.find, [*_ENDS, "weight"]))
    ends = table.columns if unnamed else _ENDS
    pairs = pd.DataFrame({end: table.spellings(column).astype("str") for end, column in zip(_ENDS, ends, strict=True)})
    for end, column in zip(_ENDS, ends, strict=True):
        table.refuse(column, pairs[end].isna().to_numpy(), msg("the area is missing. Fill it in, or remove the row."))
    pairs["weight"] = 1.0
    others = [column for column in table.columns if column not in map(table.column, ends)]
    if not table.find("weight") and (numeric := list(filter(table.is_numeric, others))):
        text = msg(
            "{file} has further columns ({columns}), and none is called weight. Rename or remove them.",
            file=table.name,
            columns=numeric,
        )
        raise InputError(text)
    if table.find("weight"):
        pairs["weight"] = table.numbers("weight").values
        table.refuse("weight", ~(pairs["weight"] >= 0).to_numpy(), msg("a weight must be 0 or more. Correct it."))
    problem = msg("the same pair appears more than once. Keep one row for each direction.")
    table.refuse(ends[0], pairs.duplicated(_ENDS, keep=False).to_numpy(), problem)
    problem = msg("an area cannot be its own neighbour. Remove the row.")
    table.refuse(ends[0], ((pairs["from"] == pairs["to"]) & (pairs["weight"] > 0)).to_numpy(), problem)
    if not (pairs["weight"] > 0).any():
        raise InputError(msg("{file} lists no neighbours. Give one row for each pair of areas.", file=table.name))
    return NeighbourFile(table.name, pairs[pairs["weight"] > 0], (*table.notices, *_one_way(table.name, pairs)))


def _require_header(table: Table) -> None:
    """Where areas are words, the first pair of a file without names would pass for its header."""
    first = table.columns[:2]
    areas = loose_keys([area for column in first for area in table.spellings(column).cat.categories])
    if not all(map(table.find, _ENDS)) and loose_keys(first) & areas:
        text = msg(
            "{file} starts with a pair of areas ({pair}), not with column names. Add a first row that says from, to.",
            file=table.name,
            pair=first,
        )
        raise InputError(text)


def _one_way(file: str, pairs: pd.DataFrame) -> list[Notice]:
    """One pair repeated in reverse turns a list of borders into a list of directions."""
    pairs = pairs[pairs["weight"] > 0]
    lone = ~pd.MultiIndex.from_frame(pairs[_ENDS]).isin(pd.MultiIndex.from_frame(pairs[_ENDS[::-1]]))
    if lone.all() or not lone.any():
        return []
    text = msg(
        "{file} lists some pairs in both directions, so the others ({count}) count one way only: rows {rows}. If all "
        "are mutual, list every pair once, or every pair twice.",
        file=file,
        count=int(lone.sum()),
        rows=list(pairs.index[lone]),
    )
    return [Notice("one_way_neighbours", text)]


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The areas' neighbours: the pairs of a file, or else the boundaries that touch."""

    file: NeighbourFile | None
    boundaries: MapData | None

    def weights(self, codes: pd.Index) -> sparse.csr_array:
        """The spatial weight matrix among these areas, in their order."""
        pairs = self._listed if self.file else self._touching
        return _matrix(pairs, codes)

    def with_islands(self, codes: pd.Index) -> tuple[sparse.csr_array, pd.Series]:
        """The spatial weight matrix, with the islands linked.

        An area that touches no other is linked both ways with the nearest. The series says with which.
        """
        from geodata.neighbours import nearest

        weights = self.weights(codes)
        if self.file or self.boundaries is None:
            return weights, pd.Series(dtype="str")
        drawn = self.boundaries.rows["area"].isin(codes).to_numpy()
        area = self.boundaries.rows["area"].to_numpy()[drawn]
        alone = np.flatnonzero(pd.Index(area).isin(codes[weights.sum(axis=1) == 0]))
        links = pd.DataFrame(area[nearest(self.boundaries.shapes[drawn], alone)].T, columns=_ENDS)
        links = links[links["from"] != links["to"]].drop_duplicates("from").assign(weight=1.0)
        return weights + _matrix(_both_ways(links), codes), links.set_index("from")["to"]

    @cached_property
    def _listed(self) -> pd.DataFrame:
        """A file that has no pair in both directions lists each once."""
        assert self.file
        pairs = self.file.pairs[self.file.pairs["from"] != self.file.pairs["to"]]
        both = _both_ways(pairs)
        return both if len(both) == 2 * len(pairs) else pairs

    @cached_property
    def _touching(self) -> pd.DataFrame:
        from geodata.neighbours import touching

        assert self.boundaries
        pairs = pd.DataFrame(self.boundaries.rows["area"].to_numpy()[touching(self.boundaries.shapes)].T, columns=_ENDS)
        return pairs[pairs["from"] != pairs["to"]].dropna().drop_duplicates().assign(weight=1.0)


def _both_ways(pairs: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([pairs, pairs.rename(columns={"from": "to", "to": "from"})]).drop_duplicates(_ENDS)


def _matrix(pairs: pd.DataFrame, codes: pd.Index) -> sparse.csr_array:
    start, end = (codes.get_indexer(pairs[column]) for column in _ENDS)
    known = (start >= 0) & (end >= 0)
    return sparse.csr_array(
        (pairs["weight"].to_numpy(float)[known], (start[known], end[known])), shape=(len(codes),) * 2
    )
