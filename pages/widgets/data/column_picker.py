"""Choosing which of a table's columns has a role."""

from dataclasses import dataclass

from pages.widgets.shared import inputs
from sae_core.language import _


@dataclass(frozen=True)
class ColumnPicker:
    """Shows select boxes that store a column's name under a key of `values`."""

    titles: dict[str, str]
    values: inputs.Values
    name: str

    def __call__(self, key: str, label: str, help: str | None = None, *, required: bool = False) -> None:
        inputs.select(
            label, self.values, key, self.titles, name=self.name, nothing=None if required else _("(none)"), help=help
        )

    def several(self, key: str, label: str, help: str) -> None:
        """Ask for any number of columns. One is stored as its name, and more as a list."""
        stored = self.values.get(key) or []
        chosen = {key: [stored] if isinstance(stored, str) else stored}

        def store() -> None:
            self.values.pop(key, None)
            if columns := chosen[key]:
                self.values[key] = columns if len(columns) > 1 else columns[0]

        inputs.multiselect(
            label,
            chosen,
            key,
            list(self.titles),
            name=self.name,
            show=lambda column: self.titles.get(column, column),
            help=help,
            after=store,
        )

    def area(self) -> None:
        """Ask for the column, or the columns, of the area code."""
        about = _("The comuna, province or municipality. 1101 and 01101 count as the same.")
        if isinstance(self.values.get("area"), list):
            inputs.multiselect(
                _("Area code"), self.values, "area", list(self.titles), name=f"{self.name}-parts", help=about
            )
            if len(self.values["area"]) != len(self.values.get("area_digits", [])):
                self.values.pop("area_digits", None)
        else:
            self("area", _("Area code"), about, required=True)
