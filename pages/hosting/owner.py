"""Who has projects: the browser that has shown the launch's key or, with sign-in, each person."""

import hashlib
import hmac
from collections.abc import Mapping
from pathlib import Path

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from pages.hosting.tokens import COOKIE_ATTRIBUTES
from sae_core.server.keeping import Keeping


class Doorkeeper:
    """Trades the key in an address for a cookie, and takes it out of the address."""

    def __init__(self, keeping: Keeping) -> None:
        self._keeping, self._ticket = keeping, keeping.ticket

    def answer(self, request: Request) -> Response | None:
        """None for a request that brings no key."""
        given = request.query_params.get("key")
        if given is None or request.scope["path"] != "/":
            return None
        rest = request.url.remove_query_params("key").query
        response = RedirectResponse(f"/?{rest}" if rest else "/", 303, {"cache-control": "no-store"})
        if _same(given, self._ticket):
            self._ticket, given = "", self._keeping.key
        if _same(given, self._keeping.key):
            response.headers["set-cookie"] = f"{_cookie(self._keeping)}={given}; {COOKIE_ATTRIBUTES}; HttpOnly"
        return response


def projects_folder(keeping: Keeping | None, cookies: Mapping[str, str], person: str | None) -> Path | None:
    """Return the folder of this visitor's projects, if they have one."""
    if keeping is None:
        return None
    if person:
        return keeping.folder_of(person)
    return keeping.folder if _same(cookies.get(_cookie(keeping), ""), keeping.key) else None


def _cookie(keeping: Keeping) -> str:
    """A browser sends its cookies to every port, so each folder's has its own name."""
    return f"sae_atlas_owner_{hashlib.sha256(keeping.key.encode()).hexdigest()[:8]}"


def _same(given: str, secret: str) -> bool:
    return bool(secret) and hmac.compare_digest(given.encode(errors="replace"), secret.encode())
