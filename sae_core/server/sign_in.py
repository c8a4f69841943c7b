"""The settings of --sign-in, and whom they let in. No message here quotes a secret."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sae_core.language import Message, msg
from sae_core.problems import InputError, suggestion

SIGN_IN_VARIABLE = "SAE_ATLAS_SIGN_IN"
_TEXT_KEYS = ("provider", "client_id", "client_secret", "address", "cookie_secret")
_KEYS = (*_TEXT_KEYS, "allowed")
_METADATA = "/.well-known/openid-configuration"
_SHORTEST_SECRET = 32


@dataclass(frozen=True, kw_only=True)
class SignIn:
    """An OpenID Connect provider's settings, and the e-mail addresses that may come in."""

    file: Path
    provider: str
    client_id: str
    client_secret: str = field(repr=False)
    address: str
    cookie_secret: str = field(repr=False)
    allowed: frozenset[str]

    @property
    def host(self) -> str:
        return str(urlsplit(self.address).hostname)

    def streamlit_secrets(self) -> dict[str, Any]:
        """Write the settings as Streamlit's [auth] secrets."""
        return {
            "auth": {
                "redirect_uri": f"{self.address}/oauth2callback",
                "server_metadata_url": self.provider,
                "client_id": self.client_id,
                "client_secret": self.client_secret,
                "cookie_secret": self.cookie_secret,
            }
        }

    def person(self, claims: Mapping[str, Any]) -> str | None:
        """Return the visitor's e-mail address, if they may come in."""
        email = claims.get("email")
        # Outside ASCII, two different letters can have the same lower case.
        listed = isinstance(email, str) and email.isascii() and email.lower() in self.allowed
        return str(email).lower() if listed and claims.get("is_logged_in") is True and _is_verified(claims) else None

    def refusal(self, claims: Mapping[str, Any]) -> Message:
        """Explain why the visitor may not come in."""
        if not _is_verified(claims):
            return msg(
                "Your account's provider does not confirm your e-mail address. Verify it there, or ask whoever runs "
                "this server."
            )
        return msg(
            "{email} is not on this server's list. Ask whoever runs it to add you, or use another account.",
            email=str(claims.get("email")),
        )


@cache
def sign_in_of_launch() -> SignIn | None:
    """In the dashboard's server, the settings that the launcher named."""
    file = os.environ.get(SIGN_IN_VARIABLE)
    return read_sign_in(Path(file)) if file else None


def read_sign_in(file: Path) -> SignIn:
    """Read and check the TOML file of --sign-in."""
    try:
        values = _values(file)
        return SignIn(
            file=file.resolve(),
            provider=_web_address(values, "provider").removesuffix(_METADATA) + _METADATA,
            client_id=values["client_id"],
            client_secret=values["client_secret"],
            address=_origin(_web_address(values, "address")),
            cookie_secret=_cookie_secret(values["cookie_secret"]),
            allowed=_allowed(values["allowed"]),
        )
    except InputError as error:
        raise error.within(file) from None


def _is_verified(claims: Mapping[str, Any]) -> bool:
    verified = claims.get("email_verified")
    return verified is True or verified == "true"  # some providers send it as text


def _values(file: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(file.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(
            msg("It cannot be read ({cause}). Check its name and its folder.", cause=error.strerror)
        ) from None
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        raise InputError(
            msg("It is not valid TOML in UTF-8 (line {line}). Put each text in quotes.", line=line[1] if line else "?")
        ) from None
    if os.name != "nt" and file.stat().st_mode & 0o007:
        raise InputError(msg("It holds secrets, and every user of this computer may open it. Run chmod 600 on it."))
    if unknown := values.keys() - set(_KEYS):
        key = min(unknown)
        raise InputError(msg("The key {key} is not known. {remedy}", key=key, remedy=suggestion(key, _KEYS)))
    for key in _KEYS:
        if key not in values:
            raise InputError(msg("The key {key} is missing. Add it.", key=key))
        if key in _TEXT_KEYS and not (isinstance(values[key], str) and values[key].strip()):
            raise InputError(msg("{key} must be text in quotes, and not empty.", key=key))
    return values


def _web_address(values: Mapping[str, str], key: str) -> str:
    start = r"(https://[A-Za-z0-9.-]+|http://(localhost|127\.0\.0\.1))(:\d{1,5})?"
    if not re.fullmatch(start + r"(/[^\s?#]*)?", values[key]):
        raise InputError(msg("{key} must be a web address that starts with https://.", key=key))
    return values[key].rstrip("/")


def _origin(address: str) -> str:
    """As a browser spells it, which is what Streamlit compares."""
    if urlsplit(address).path:
        raise InputError(msg("address must end with the server's name or port, as in https://atlas.example.org."))
    return address.lower().removesuffix(":443" if address.startswith("https:") else ":80")


def _cookie_secret(secret: str) -> str:
    if len(secret) < _SHORTEST_SECRET or len(set(secret)) < 10 or " " in secret:
        raise InputError(
            msg("cookie_secret must be {count} or more random characters, with no spaces.", count=_SHORTEST_SECRET)
        )
    return secret


def _allowed(listed: object) -> frozenset[str]:
    if not (isinstance(listed, list) and listed):
        raise InputError(msg('allowed must list e-mail addresses, as in ["ana@example.org"].'))
    for number, email in enumerate(listed, start=1):
        if not (isinstance(email, str) and re.fullmatch(r"[\w.+'-]+@[\w.-]+", email, re.ASCII)):
            raise InputError(msg("Entry {number} of allowed is not one person's e-mail address.", number=number))
    return frozenset(email.lower() for email in listed)
