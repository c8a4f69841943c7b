"""Faults in boundary files, as templates that the caller translates."""


def N_(template: str) -> str:
    """Mark text for the message catalogue."""
    return template


class BoundaryError(Exception):
    def __init__(self, template: str, /, **values: object) -> None:
        super().__init__(template.format(**values))
        self.template, self.values = template, values


class UnknownCrs(BoundaryError):
    """The coordinates are not degrees, and the file does not say what they are."""
