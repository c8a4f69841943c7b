"""Write the estimators' options into the study reference: python -m tools.reference"""

import json
from pathlib import Path

from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.spec.validation import choices_in

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference" / "study-file.md"
MARK = "<!-- Written by tools/reference.py from here on. -->\n"


def estimator_tables() -> str:
    lines = []
    for method in METHODS.values():
        lines += ["", f"### `{method.name}`: {method.title}", "", str(method.summary)]
        fields = {
            key: field
            for key, field in method.options.model_fields.items()
            if field.title and key not in EstimatorOptions.model_fields
        }
        if fields:
            lines += ["", "| Key | Default | Choices | Meaning |", "|---|---|---|---|"]
        for key, field in fields.items():
            choices = ", ".join(f"`{choice}`" for choice in choices_in(field.annotation))
            meaning = f"{field.title}. {field.description or ''}".strip()
            lines.append(f"| `{key}` | `{json.dumps(field.default)}` | {choices} | {meaning} |")
    return MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text("utf-8").split(MARK)[0] + estimator_tables(), "utf-8")
