"""The registry of methods. A new method is one module here and one entry below."""

from typing import Any

from sae_core.study.methods.base import Method
from sae_core.study.methods.census_eb import CENSUS_EB
from sae_core.study.methods.direct import DIRECT
from sae_core.study.methods.fay_herriot import FAY_HERRIOT

METHODS: dict[str, Method[Any]] = {method.name: method for method in (DIRECT, FAY_HERRIOT, CENSUS_EB)}
