"""Area codes that have changed."""

from collections.abc import Collection, Mapping

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.codes import area_spellings, match_codes
from sae_core.tables.table import Table

# In 2018 the province of Ñuble became a region, and its comunas 8401 to 8421 took these codes, in order.
_NUBLE = (
    *(16101, 16102, 16202, 16203, 16302, 16103, 16104, 16204, 16303, 16105, 16106),
    *(16205, 16107, 16201, 16206, 16301, 16304, 16108, 16305, 16207, 16109),
)
CROSSWALKS = {"chile-2018": {f"{old:05}": str(new) for old, new in enumerate(_NUBLE, start=8401)}}
CROSSWALK_TITLES = {"chile-2018": msg("Chile: the comunas of Ñuble, which changed their codes in 2018")}


def read_crosswalk(table: Table) -> dict[str, str]:
    """From the columns `from` and `to`, or else the only two."""
    named = [table.find("from"), table.find("to")]
    if not all(named) and len(table.columns) != 2:
        raise InputError(msg("{file} needs two columns: “from”, with the old codes, and “to”.", file=table.name))
    columns = [str(column) for column in (named if all(named) else table.columns)]
    old, new = (area_spellings(table, column).astype("str") for column in columns)
    table.refuse(
        columns[1], (old.notna() & new.isna()).to_numpy(), msg("the value is missing. Fill it in, or remove the row.")
    )
    split = (new.groupby(old).transform("nunique") > 1).to_numpy()
    table.refuse(
        columns[0], split, msg("one old code has several new ones. An area cannot be split here: join the new ones.")
    )
    return dict(zip(old[old.notna()], new[old.notna()], strict=True))


def translated(labels: Collection[str], changes: Mapping[str, str]) -> dict[str, str]:
    """Each label after the changes, which may spell it another way."""
    if not changes:
        return {label: label for label in labels}
    of_changes, of_labels = match_codes([changes, labels], lists=[0])
    new = {of_changes[old]: value for old, value in changes.items()}
    return {label: changes.get(label) or new.get(of_labels[label], label) for label in labels}
