"""The evidence for and against the join of two files."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from sae_core.study.inputs.joins import headings
from sae_core.study.inputs.joins.area_files import AreaFile
from sae_core.tables.names import are_alike, bare_name, is_part_of_other

_MOST_SPELLINGS_COMPARED = 300
_FEWEST_POPULATIONS = 10
_LEAST_SPREAD = 0.4  # of log populations; areas of one size cannot be told apart by it


@dataclass(frozen=True, eq=False)
class Side:
    """A file, with the area that each of its labels means."""

    file: AreaFile
    area_of: Mapping[str, str]

    @cached_property
    def areas(self) -> pd.Index:
        return pd.Index(list(self.area_of.values()), dtype="str").unique()

    @cached_property
    def texts(self) -> dict[str, pd.Series]:
        """By column, the one name that it gives each area."""
        texts = {}
        for column, by_label in self.file.texts.items():
            pairs = pd.DataFrame({"area": by_label.index.map(self.area_of), "text": by_label.to_numpy()})
            alone = pairs.drop_duplicates().drop_duplicates("area", keep=False)
            if len(alone) > 0.8 * pairs["area"].nunique():
                texts[column] = alone.set_index("area")["text"]
        return texts

    @cached_property
    def names(self) -> dict[str, pd.Series]:
        """The texts that tell areas apart."""
        return {
            column: texts
            for column, texts in self.texts.items()
            if texts.nunique() > (0.3 if column == self.file.name else 0.55) * len(texts)
        }

    @cached_property
    def regions(self) -> dict[str, pd.Series]:
        """The texts that name larger areas."""
        return {
            column: texts
            for column, texts in self.texts.items()
            if column not in self.names
            and (column == self.file.region or headings.names_areas(column) or headings.names_names(column))
        }

    @cached_property
    def name_column(self) -> str | None:
        """The column that the study names, else the value labels, else the first that is headed like names."""
        likely = [self.file.name, "", *filter(headings.names_names, self.names)]
        return next((column for column in likely if column in self.names), None)

    @cached_property
    def people(self) -> pd.Series | None:
        people = self.file.people
        if people is None:
            return None
        by_area = people.groupby(people.index.map(self.area_of)).sum()
        return by_area[by_area > 0]


@dataclass(frozen=True, eq=False)
class NameEvidence:
    """The names that two files give their shared areas."""

    columns: tuple[str, str]
    pairs: pd.DataFrame  # by area: the `first` file's name and the `second`'s
    alike: pd.Index
    crossed: pd.Index  # one file gives these the name that the other gives to another area

    @property
    def agree(self) -> bool:
        return len(self.alike) >= 0.7 * len(self.pairs) and not self.contradict

    @property
    def contradict(self) -> bool:
        """One name can be a slip, but areas trade names in pairs."""
        return len(self.crossed) >= max(2, 0.02 * len(self.pairs))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What two files' codes, names, regions and populations say about their join."""

    first: Side
    second: Side

    @cached_property
    def shared(self) -> pd.Index:
        """The areas of both files, in the order of their codes."""
        both = self.first.areas.intersection(self.second.areas)
        return pd.Index(sorted(both, key=lambda code: (len(code) if code.isdigit() else 0, code)), dtype="str")

    @property
    def coverage(self) -> float:
        """The share of the shorter list that the other has."""
        return len(self.shared) / max(min(len(self.first.areas), len(self.second.areas)), 1)

    @property
    def widths_differ(self) -> bool:
        files = self.first.file, self.second.file
        return all(file.is_coded for file in files) and files[0].width != files[1].width

    @cached_property
    def names(self) -> NameEvidence | None:
        """From the two columns with most names in common or, failing any, from the files' own name columns."""
        columns = _most_in_common(self.first.names, self.second.names)
        first, second = self.first.name_column, self.second.name_column
        if columns is None and first is not None and second is not None:
            columns = first, second
        return columns and self._compared(columns, self.first.names[columns[0]], self.second.names[columns[1]])

    @cached_property
    def regions(self) -> NameEvidence | None:
        columns = _most_in_common(self.first.regions, self.second.regions)
        return columns and self._compared(columns, self.first.regions[columns[0]], self.second.regions[columns[1]])

    @cached_property
    def populations(self) -> pd.DataFrame | None:
        """Both files' populations, where they vary enough to tell areas apart."""
        if self.first.people is None or self.second.people is None:
            return None
        both = pd.DataFrame({"first": self.first.people, "second": self.second.people}).dropna()
        return both if len(both) >= _FEWEST_POPULATIONS and np.log(both).std().min() > _LEAST_SPREAD else None

    @cached_property
    def correlation(self) -> float:
        """Of the log populations; NaN without them."""
        return np.nan if self.populations is None else float(np.log(self.populations).corr().iloc[0, 1])

    @property
    def names_agree(self) -> bool:
        return self.names is not None and self.names.agree

    @property
    def populations_agree(self) -> bool:
        return self.correlation > 0.8

    @property
    def populations_are_shuffled(self) -> bool:
        """Whether the files have the same populations, but for different areas."""
        if self.populations is None or self.names_agree:
            return False
        logs = np.log(self.populations.to_numpy())
        in_order, as_joined = (np.mean(np.diff(each) ** 2) for each in (np.sort(logs, axis=0), logs))
        return bool(in_order < 0.01 and as_joined > max(0.1, 25 * in_order) and self.correlation < 0.8)

    @property
    def regions_contradict(self) -> bool:
        """Regions are redrawn at times, so most areas must differ."""
        regions = self.regions
        return regions is not None and not self.names_agree and len(regions.crossed) > 0.5 * len(regions.pairs)

    @property
    def is_contradicted(self) -> bool:
        by_names = self.names is not None and self.names.contradict
        return by_names or self.regions_contradict or self.populations_are_shuffled

    def _compared(self, columns: tuple[str, str], first: pd.Series, second: pd.Series) -> NameEvidence | None:
        pairs = pd.DataFrame({"first": first.reindex(self.shared), "second": second.reindex(self.shared)}).dropna()
        if pairs.empty:
            return None
        bare = [{area: bare_name(name) for area, name in names.items()} for names in (first, second)]
        known = [set(names.values()) for names in bare]
        alike, crossed, unclear = [], [], []
        for area in pairs.index:
            one, other = bare[0][area], bare[1][area]
            if one != other and one in known[1] and other in known[0]:
                crossed.append(area)
            elif is_part_of_other(one, other):
                alike.append(area)
            else:
                unclear.append(area)
        for position, area in enumerate(unclear):
            one, other = bare[0][area], bare[1][area]
            if position < _MOST_SPELLINGS_COMPARED and are_alike(one, other):
                alike.append(area)
            elif one in known[1] or other in known[0]:
                crossed.append(area)
        return NameEvidence(columns, pairs, pd.Index(alike), pairs.index[pairs.index.isin(crossed)])


def _most_in_common(first: Mapping[str, pd.Series], second: Mapping[str, pd.Series]) -> tuple[str, str] | None:
    """The two columns that share most names, whichever areas they give them to."""
    if not (first and second):
        return None
    names = [
        {column: set(map(bare_name, texts.unique())) for column, texts in side.items()} for side in (first, second)
    ]
    common = {
        (one, other): count
        for one, other in product(*names)
        if (count := len(names[0][one] & names[1][other]))
        >= max(2, 0.3 * min(len(names[0][one]), len(names[1][other])))
    }
    return max(common, key=lambda columns: common[columns], default=None)
