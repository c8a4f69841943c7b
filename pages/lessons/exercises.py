"""A lesson's study and its data, as files."""

import io
import tempfile
import zipfile
from pathlib import Path

from pages.lessons.country import BOUNDARIES, POVERTY_LINE, RATE, SURVEY_SIZE, country
from pages.lessons.lesson import Lesson
from sae_core.language import _
from sae_core.study.bundle import STUDY_FILE
from sae_core.study.schema import Study, parse_study
from sae_core.study.spec.sections import FORMAT


def write_exercise(lesson: Lesson, folder: Path) -> Study:
    """Write a lesson's study, its data and the truth to a folder, and return the study."""
    land, exercise = country(), lesson.exercise
    survey = land.households.iloc[land.sampled()].assign(weight=len(land.households) / SURVEY_SIZE)
    survey.to_csv(folder / "survey.csv", index=False)
    (exercise.areas() if exercise.areas else land.areas).to_csv(folder / "areas.csv", index=False)
    land.households.drop(columns="income").to_parquet(folder / "census.parquet", index=False)
    truth = land.areas[["code", "name"]].rename(columns={"code": "area"})
    truth.assign(indicator=RATE.name, simulated_truth=land.truth).to_csv(folder / "truth.csv", index=False)
    areas = {"file": "areas.csv", "area": "code", "name": "name", "population": "population", "region": "region"}
    study = parse_study(
        {
            "format": FORMAT,
            "title": _("{lesson} (simulated)", lesson=lesson.title),
            "simulated": True,
            "survey": {"file": "survey.csv", "area": "code", "weight": "weight"},
            "target": {"column": "income", "poverty_line": POVERTY_LINE, "indicators": [RATE.name]},
            "areas": areas,
            "census": {"file": "census.parquet", "area": "code"},
            "map": {"boundaries": BOUNDARIES},
            "quality": {"rates": "width"},
            "estimator": list(exercise.estimators),
        }
    )
    (folder / STUDY_FILE).write_text(study.to_toml(), encoding="utf-8")
    return study


def exercise_zip(lesson: Lesson) -> bytes:
    """Pack a lesson's exercise as saved work, with the truth added."""
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        write_exercise(lesson, Path(folder))
        for file in sorted(Path(folder).iterdir()):
            archive.write(file, file.name)
    return packed.getvalue()
