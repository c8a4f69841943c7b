"""A whole study, from and to its TOML file."""

import copy
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from sae_core.language import msg
from sae_core.problems import InputError, suggestion
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.spec.categories import category_indicators
from sae_core.study.spec.presets import fill_preset, preset_estimators
from sae_core.study.spec.sections import FORMAT, DataSpec, Settings
from sae_core.study.spec.validation import unknown_key, validate
from sae_core.survey.indicators import indicator_named
from sae_core.survey.multidimensional import contribution_of
from sae_core.tables.encoding import detect_encoding, to_utf8

_MAX_STUDY_BYTES = 5 * 1024**2


@dataclass(frozen=True)
class Study:
    """A validated study: its settings, its data and its estimators."""

    settings: Settings
    data: DataSpec
    estimators: tuple[EstimatorOptions, ...]

    def to_dict(self) -> dict[str, Any]:
        """The keys that were set, as a study file holds them."""
        return {
            **self.settings.model_dump(exclude_unset=True),
            **self.data.model_dump(exclude_unset=True, exclude_none=True),
            "estimator": [options.model_dump(exclude_unset=True, exclude_none=True) for options in self.estimators],
        }

    def to_values(self) -> list[dict[str, Any]]:
        """Every value, set or default: equal for two studies that mean the same."""
        return [part.model_dump() for part in (self.settings, self.data, *self.estimators)]

    def to_toml(self) -> str:
        """Write the study as the text of a study file."""
        values = self.to_dict()
        estimators = values.pop("estimator")
        # One block each: the library would put short ones on a single line, which is hard to edit.
        blocks = [
            tomli_w.dumps({"estimator": options}).replace("[estimator]", "[[estimator]]", 1) for options in estimators
        ]
        return "\n".join([tomli_w.dumps(values), *blocks])


def parse_data(values: Mapping[str, Any]) -> DataSpec:
    """Validate the sections of a study that describe its data, ignoring the others."""
    return validate(DataSpec, {key: values[key] for key in DataSpec.model_fields if key in values})


def parse_study(values: Mapping[str, Any]) -> Study:
    """Validate a whole study, after filling in the keys of its preset."""
    if isinstance(values.get("format"), int) and values["format"] > FORMAT:
        raise InputError(
            msg(
                "The study has format {found}, which is newer than this version reads. Update SAE Atlas.",
                found=values["format"],
            )
        )
    known = [*Settings.model_fields, *DataSpec.model_fields, "estimator"]
    for key in values:
        if key not in known:
            raise unknown_key(key, known)
    values = copy.deepcopy(dict(values))
    blocks = values.get("estimator", preset_estimators() if "preset" in values else [])
    if not isinstance(blocks, list) or not all(isinstance(block, dict) for block in blocks):
        raise InputError(msg("Write each estimator under a heading [[estimator]], with double brackets."))
    fill_preset(values, blocks)
    settings = validate(Settings, {key: values[key] for key in Settings.model_fields if key in values})
    data = parse_data(values)
    estimators = tuple(parse_estimator(block, position) for position, block in enumerate(blocks, start=1))
    for name, count in Counter(options.name for options in estimators).items():
        if count > 1:
            raise InputError(msg("Two estimators are called “{name}”. Give each its own name.", name=name))
    for position, options in enumerate(estimators, start=1):
        for name in (name for _, value in options if isinstance(value, dict) for name in value):
            if fault := unknown_indicator(name, data):
                raise fault.within(msg("Estimator {position}", position=position))
    return Study(settings, data, estimators)


def unknown_indicator(name: str, data: DataSpec) -> InputError | None:
    """The error for a name that is no indicator, or None if it is one.

    For a key of a table by indicator, which may name a further poverty line after an @.
    """
    try:
        if data.target and data.target.categories:
            category_indicators(list(data.target.category_codes), data.target.ratios, [name])
        elif name not in [contribution_of(column).name for column in (data.target.deprivations if data.target else [])]:
            indicator_named(name.partition("@")[0])
    except InputError as error:
        return error
    return None


def parse_estimator(block: Mapping[str, Any], position: int) -> EstimatorOptions:
    """Validate one [[estimator]] block against the options of its method."""
    method = str(block.get("method", ""))
    if method not in METHODS:
        raise InputError(
            msg(
                "Estimator {position} has no known method (“{method}”). {remedy}",
                position=position,
                method=method,
                remedy=suggestion(method, METHODS),
            )
        )
    return validate(METHODS[method].options, {"name": method, **block}, "estimator", str(position))


def read_study(path: Path) -> Study:
    """Read and validate a study file."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_MAX_STUDY_BYTES)
    except OSError:
        raise InputError(msg("There is no file {file}. Check its name and its folder.", file=path)) from None
    encoding = detect_encoding(data)
    # A study cannot say its encoding, and is too short to guess anything but the commonest code page.
    text = to_utf8(data, encoding if encoding.startswith(("utf", "cp1252")) else "utf-8", path.name).decode()
    try:
        return parse_study(tomllib.loads(re.sub(r"\r\n?", "\n", text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        fault = msg("{file} is not valid TOML: {cause}. Correct that line.", file=path.name, cause=str(error)[:200])
        raise InputError(fault) from None
    except InputError as error:
        raise error.within(path.name) from None
