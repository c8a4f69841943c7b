"""A proposed change to one file's column: its preview, and the study keys that make it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sae_core.study.inputs.variables.shares import BLANK, Variable, class_titles


@dataclass(frozen=True, eq=False)
class Recode:
    """Cut `variable` at `limits` into `classes`, if there are any, and change the codes in `pairs`."""

    variable: Variable
    pairs: Mapping[str, str] = field(default_factory=dict)  # to `BLANK` for missing
    limits: list[float] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    is_number: bool = False  # it stays a number, and `pairs` only has codes for missing
    is_months: bool = False  # it is a number, and becomes completed years

    @property
    def changes(self) -> dict[str, str]:
        return {old: new for old, new in self.pairs.items() if old != new}

    @property
    def is_needed(self) -> bool:
        return bool(self.changes or self.limits or self.is_months)

    @property
    def missing_share(self) -> float:
        """The share of people who would have no value afterwards."""
        shares = self.variable.shares
        return float(sum(shares[code] for code in shares.index if self.pairs.get(code, code) == BLANK))

    def outcome(self) -> pd.DataFrame:
        """Each category afterwards, with its `share` and the `sources` that go into it."""
        variable, titles = self.variable, class_titles(self.limits) if self.limits else []
        rows = []
        for code in [*variable.answers.index, *variable.non_answers]:
            new, source = self.pairs.get(code, code), variable.title(code)
            if self.limits and code not in variable.non_answers:
                position = int(np.digitize(float(code), self.limits))
                new, source = self.classes[position], titles[position]
            rows.append((new, source, variable.shares[code]))
        grouped = pd.DataFrame(rows, columns=["category", "source", "share"]).groupby("category", sort=False)
        return grouped.agg(share=("share", "sum"), sources=("source", lambda each: list(dict.fromkeys(each))))

    def write(self, section: dict[str, Any], name: str) -> None:
        """Add the steps to a table's section of the study, so that the result is the column `name`."""
        column, changes = self.variable.column, self.changes
        earlier = {old: str(new) for old, new in section.get("recode", {}).get(column, {}).items()}
        step: dict[str, Any] = {"name": name, "method": "copy", "column": column}
        if self.limits or self.is_number:
            if codes := [code for code in self.variable.non_answers if code != BLANK]:
                section.setdefault("missing", {}).setdefault(column, []).extend(codes)
            kept = [new for new in self.pairs.values() if new != BLANK]
            changes = {BLANK: kept[0]} if kept else {}
        if self.limits:
            step |= {"method": "classes", "limits": [int(each) if each % 1 == 0 else each for each in self.limits]}
            if self.classes != [str(number + 1) for number in range(len(self.classes))]:
                step["labels"] = self.classes
        if self.is_months:
            step |= {"method": "transform", "function": "months_to_years"}
        if self.limits or self.is_months or name.casefold() != column.casefold():
            section.setdefault("derive", []).append(step)
        # A column has one recode, so what an earlier one moved must follow its category.
        moved = {old: changes.get(new, new) for old, new in earlier.items()}
        moved |= {old: new for old, new in changes.items() if old not in earlier}
        if moved:
            section.setdefault("recode", {})[name if name.casefold() != column.casefold() else column] = moved
