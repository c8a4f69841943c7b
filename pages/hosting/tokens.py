"""The secret by which a browser is known, and the mark that it leaves on that browser's downloads."""

import hmac
import re
import secrets
from collections.abc import Mapping

COOKIE = "sae_atlas_visitor"
# The server decides when the work goes. The cookie only has to outlast it.
COOKIE_ATTRIBUTES = f"Path=/; Max-Age={400 * 24 * 3600}; SameSite=Strict"
_MARKED = re.compile(r"application/octet-stream; owner=(\w+); copy=\w+")
_KEY = secrets.token_bytes(32)


def new_token() -> str:
    return secrets.token_hex(32)


def token_in(cookies: Mapping[str, str]) -> str | None:
    token = cookies.get(COOKIE, "")
    return token if re.fullmatch("[0-9a-f]{64}", token) else None


def private_type(token: str) -> str:
    """A media type for one download.

    Streamlit derives a file's address from its name, its type and a sample of its bytes. With a plain type the address
    could be worked out, and of two large files that differ only outside the sample, both visitors would get the first.
    """
    return f"application/octet-stream; owner={_mark(token)}; copy={secrets.token_hex(16)}"


def owner_of(media_type: str) -> str | None:
    marked = _MARKED.match(media_type)
    return marked[1] if marked else None


def is_owner(token: str | None, owner: str) -> bool:
    return token is not None and hmac.compare_digest(_mark(token), owner)


def _mark(token: str) -> str:
    return hmac.new(_KEY, token.encode(), "sha256").hexdigest()
