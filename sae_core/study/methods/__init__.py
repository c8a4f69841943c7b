"""The registry of methods. A new method is one module here and one entry below, in the menu's order."""

from typing import Any

from sae_core.language import Message
from sae_core.study.methods.area.compositional import COMPOSITIONAL
from sae_core.study.methods.area.fay_herriot import FAY_HERRIOT
from sae_core.study.methods.area.multivariate import MULTIVARIATE
from sae_core.study.methods.area.synthetic import COMPOSITE, SYNTHETIC
from sae_core.study.methods.base import CHOICE_TITLES, Method
from sae_core.study.methods.combined.combined import COMBINED
from sae_core.study.methods.design_based.direct import DIRECT
from sae_core.study.methods.design_based.greg import CALIBRATION, GREG
from sae_core.study.methods.unit.bhf import BHF
from sae_core.study.methods.unit.census_eb import CENSUS_EB
from sae_core.study.methods.unit.departures import INFORMATIVE_EB, MIXTURE_EB
from sae_core.study.methods.unit.logistic import LOGISTIC
from sae_core.study.methods.unit.variants import EB, ELL, FAST_EB, HB, PSEUDO_EB, TWO_FOLD

METHODS: dict[str, Method[Any]] = {
    method.name: method
    for method in (
        *(DIRECT, FAY_HERRIOT, CENSUS_EB, COMBINED, GREG, CALIBRATION, SYNTHETIC, COMPOSITE),
        *(MULTIVARIATE, COMPOSITIONAL),
        *(EB, PSEUDO_EB, INFORMATIVE_EB, HB, FAST_EB, ELL),
        *(BHF, LOGISTIC, TWO_FOLD, MIXTURE_EB),
    )
}
# The titles of every option's choices: those that methods share, and each method's own.
EVERY_CHOICE_TITLE = CHOICE_TITLES | {
    key: title for each in METHODS.values() for key, title in each.choice_titles.items()
}


def estimator_title(name: str, method_name: str) -> Message:
    """The method's title, and the estimator's own name unless it is the usual one."""
    method = METHODS[method_name]
    return (
        method.title
        if name in (method.short_name, method_name)
        else Message("{method} ({name})", {"name": name, "method": method.title})
    )
