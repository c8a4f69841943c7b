"""A study of one estimator, from the tables and the keyword arguments of a Python call."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.study.inputs.access import is_on_spark
from sae_core.study.inputs.frames import FrameSources
from sae_core.study.methods import METHODS
from sae_core.study.schema import Study, parse_study
from sae_core.study.spec.base import Section
from sae_core.study.spec.sections import FORMAT, AreasSpec, CensusSpec, MapSpec, Settings, SurveySpec, TargetSpec
from sae_core.study.spec.validation import unknown_key
from sae_core.tables.table import Table

_TABLES: dict[str, type[Section]] = {"survey": SurveySpec, "areas": AreasSpec, "census": CensusSpec}
_TOP = "study"  # stands for the keys that are in no section
# A column that describes the survey's rows describes those of any other table that has it.
_SHARED_COLUMNS = {"census": ("size", "id", "household"), "areas": ("period",)}

Place = tuple[str, str]  # a section of the study file, and a key


def study_of_call(method: str, tables: Mapping[str, object], keys: Mapping[str, Any]) -> tuple[Study, FrameSources]:
    """Build the study that a file with these keys would hold. `tables` has a frame, a path or None for each role."""
    files = {role: _file(role, table) for role, table in tables.items() if table is not None}
    sources = FrameSources({role: table for role, table in tables.items() if isinstance(table, pd.DataFrame)})
    places = _places(method, list(files))
    sections: dict[str, dict[str, Any]] = {role: {"file": file, "area": keys["area"]} for role, file in files.items()}
    sections |= {_TOP: {"format": FORMAT}, "estimator": {"method": method}}
    arguments = {f"{role}.area": "area" for role in files}
    for argument, value in keys.items():
        if argument == "area" or value is None:
            continue
        if argument == "weights" and isinstance(value, str):
            raise InputError(msg("weights holds the steps that adjust the weights. Name their column with weight."))
        if argument not in places:
            raise unknown_key(argument, places)
        section, key = places[argument]
        if section in _TABLES and section not in files:
            raise InputError(msg("{key} needs the table {table}. Pass it too.", key=argument, table=section))
        sections.setdefault(section, {})[key] = value
        arguments[{_TOP: key, "estimator": f"estimator.1.{key}"}.get(section, f"{section}.{key}")] = argument

    study = _parsed(sections, arguments)
    for role in files.keys() & _SHARED_COLUMNS.keys():
        for key in _SHARED_COLUMNS[role]:
            column = getattr(study.data.survey, key, None)
            if column and f"{role}_{key}" not in keys and _first_rows(study, sources, role).find(column):
                sections[role][key] = column
    _require_a_real_census(study, sources)
    return _parsed(sections, arguments), sources


def _file(role: str, table: object) -> str:
    if isinstance(table, pd.DataFrame):
        return role
    if not isinstance(table, str | os.PathLike):
        kind = f"{type(table).__module__.partition('.')[0]}.{type(table).__name__}".removeprefix("builtins.")
        raise InputError(msg("{name} must be a pandas data frame or a path, and not {kind}.", name=role, kind=kind))
    return table if isinstance(table, str) and is_on_spark(table) else str(Path(table).absolute())


def _places(method: str, given: list[str]) -> dict[str, Place]:
    """Say where each argument goes: a bare key to the first section that has it, and `section_key` to that one."""
    tables = {role: _TABLES[role] for role in (*given, *_TABLES)}
    models: dict[str, type[Section]] = {
        "estimator": METHODS[method].options,
        "target": TargetSpec,
        **tables,
        "map": MapSpec,
    }
    every = [
        (section, key)
        for section, model in models.items()
        for key in model.model_fields
        if key not in ("file", "method", "column")
    ]
    places = {key: (section, key) for section, key in reversed(every)}
    places |= {key: (_TOP, key) for key in (*Settings.model_fields, "preset", "weights") if key != "format"}
    places |= {"target": ("target", "column"), "name": ("areas", "name")}
    return {f"{section}_{key}": (section, key) for section, key in every} | places


def _parsed(sections: Mapping[str, Mapping[str, Any]], arguments: Mapping[str, str]) -> Study:
    """Validate the study. A fault names the argument, and not its place in a file."""
    values = _plain(sections)
    values |= values.pop(_TOP) | {"estimator": [values["estimator"]]}
    try:
        return parse_study(values)
    except InputError as error:
        key = str(error.message.values.get("key"))
        for place, argument in {**arguments, "target.column": "target"}.items():
            if f"{key}.".startswith(f"{place}."):
                named = {**error.message.values, "key": argument + key.removeprefix(place)}
                raise InputError(replace(error.message, values=named)) from None
        raise


def _plain(value: Any) -> Any:
    """Turn tuples, paths and the values of NumPy and pandas into what a study file can hold."""
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_plain(inner) for inner in value] if isinstance(value, list | tuple | range) else value


def _first_rows(study: Study, sources: FrameSources, role: str) -> Table:
    spec = study.data.tables[role]
    if isinstance(spec, CensusSpec):
        return sources.census(spec.file, spec.read, spec.engine).view.sample
    return sources.table(spec.file, spec.read)


def _require_a_real_census(study: Study, sources: FrameSources) -> None:
    """Refuse an areas table in the census's place, which would give every area one inhabitant."""
    spec = study.data.census
    if spec is None or spec.count or spec.weight:
        return
    rows = _first_rows(study, sources, "census")
    columns = [rows.find(column) for column in spec.area_columns]
    if all(columns) and not rows.frame.duplicated(columns).any():
        raise InputError(msg("census has one row for each area. Pass such a table as areas."))
