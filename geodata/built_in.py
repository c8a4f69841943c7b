"""The boundary sets that ship with the product. Their terms are in sets/NOTICES.md."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from geodata.errors import N_

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import Series

FOLDER = Path(__file__).parent / "sets"


@dataclass(frozen=True)
class BuiltInSet:
    title: str
    units: str
    credit: str
    provinces: str = ""  # the set whose codes are the beginnings of this one's


_CHILE = N_(
    "Boundaries: IDE Chile / SUBDERE, División Política Administrativa 2023. "
    "Simplified and unofficial; they do not bind the State of Chile."
)
_SPAIN = N_("Boundaries: Instituto Geográfico Nacional, CC BY 4.0 (creativecommons.org/licenses/by/4.0). Simplified.")

SETS = {
    "chile-comunas": BuiltInSet(N_("Chile: comunas"), N_("Comunas"), _CHILE, "chile-provinces"),
    "chile-provinces": BuiltInSet(N_("Chile: provinces"), N_("Provinces"), _CHILE),
    "chile-regions": BuiltInSet(N_("Chile: regions"), N_("Regions"), _CHILE),
    "spain-municipalities": BuiltInSet(N_("Spain: municipalities"), N_("Municipalities"), _SPAIN, "spain-provinces"),
    "spain-provinces": BuiltInSet(N_("Spain: provinces"), N_("Provinces"), _SPAIN),
    "spain-regions": BuiltInSet(N_("Spain: regions"), N_("Regions"), _SPAIN),
    "mexico-municipalities": BuiltInSet(
        N_("Mexico: municipalities"), N_("Municipalities"), N_("Boundaries: INEGI, Marco Geoestadístico. Simplified.")
    ),
    "us-counties": BuiltInSet(
        N_("United States: counties"), N_("Counties"), N_("Boundaries: US Census Bureau, 2017. Simplified.")
    ),
}


def built_in_names() -> list[str]:
    """The names that `built_in_boundaries` and a study's `[map]` accept."""
    return list(SETS)


def built_in_file(name: str) -> Path:
    if name not in SETS:
        raise ValueError(f"No built-in boundaries called {name!r}. Choose one of: {', '.join(SETS)}.")
    return FOLDER / f"{name}.parquet"


def built_in_boundaries(name: str) -> "GeoDataFrame":
    """A new frame of `code`, `name`, `region` and `geometry`, in longitude and latitude."""
    import geopandas

    return geopandas.read_parquet(built_in_file(name))


def built_in_provinces(name: str, codes: "Series") -> "Series | None":
    """The name of the province of each of a set's codes, if the set lies below that level."""
    import pandas

    if not SETS[name].provinces:
        return None
    names = pandas.read_parquet(built_in_file(SETS[name].provinces), columns=["code", "name"]).set_index("code")["name"]
    return codes.str[: len(names.index[0])].map(names)
