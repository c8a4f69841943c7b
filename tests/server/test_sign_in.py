import os

import pytest
import tomli_w
from typer.testing import CliRunner

from sae_core import cli
from sae_core.problems import InputError
from sae_core.server import launcher
from sae_core.server.sign_in import read_sign_in

SETTINGS = {
    "provider": "https://login.example.org/office/",
    "client_id": "sae-atlas",
    "client_secret": "hush-client",
    "address": "https://Atlas.example.org:443/",
    "cookie_secret": "hush-0123456789abcdef0123456789abcdef",
    "allowed": ["Karen@example.org"],
}


def settings(folder, **changes):
    file = folder / "sign-in.toml"
    file.write_text(tomli_w.dumps({key: value for key, value in (SETTINGS | changes).items() if value is not None}))
    file.chmod(0o600)
    return file


def test_addresses_are_spelt_as_the_provider_and_the_browser_will(tmp_path):
    auth = read_sign_in(settings(tmp_path)).streamlit_secrets()["auth"]
    assert auth["redirect_uri"] == "https://atlas.example.org/oauth2callback"
    assert auth["server_metadata_url"] == "https://login.example.org/office/.well-known/openid-configuration"


def test_only_a_listed_and_verified_address_is_let_in(tmp_path):
    sign_in = read_sign_in(settings(tmp_path))
    karen = {"is_logged_in": True, "email": "KAREN@example.org", "email_verified": True}
    assert sign_in.person(karen) == "karen@example.org"
    for change in (
        *({"email_verified": value} for value in (False, "false", None)),
        *({"email": value} for value in ("eve@example.org", "\N{KELVIN SIGN}aren@example.org", None)),
        {"is_logged_in": False},
    ):
        assert sign_in.person(karen | change) is None
    assert "does not confirm" in str(sign_in.refusal(karen | {"email_verified": False}))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *((key, None) for key in SETTINGS),
        *(("allowed", value) for value in ([], "karen@example.org", ["*@example.org"], [1])),
        *(("address", value) for value in ("http://atlas.example.org", "https://example.org/atlas", "atlas")),
        *(("cookie_secret", value) for value in ("hush", "hush" * 10)),
        ("provider", "http://localhost.example.org"),
        ("client_secret", ["hush"]),
        ("alowed", ["eve@example.org"]),
    ],
)
def test_a_bad_setting_is_named_and_no_server_starts(tmp_path, monkeypatch, key, value):
    monkeypatch.setattr(launcher, "serve", lambda *_, **__: pytest.fail("it started"))
    error = CliRunner().invoke(cli.app, ["--sign-in", str(settings(tmp_path, **{key: value}))]).exception
    assert isinstance(error, InputError)
    assert key in str(error.message.values["text"])
    assert "hush" not in str(error)


def test_a_file_that_is_missing_broken_or_open_to_all_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_sign_in(tmp_path / "none.toml")
    file = settings(tmp_path)
    if os.name != "nt":
        file.chmod(0o644)
        with pytest.raises(InputError, match="chmod 600"):
            read_sign_in(file)
    file.write_text("\nclient_secret = hush")
    with pytest.raises(InputError, match=r"line 2\)"):
        read_sign_in(file)


def test_the_server_gets_the_options_but_no_secret(tmp_path, monkeypatch):
    started = []

    def start(command, env, stdin):
        started.append((command, env))
        raise SystemExit

    monkeypatch.setattr("subprocess.Popen", start)
    CliRunner().invoke(cli.app, ["--sign-in", str(settings(tmp_path)), "--jobs", "3", "--keep-minutes", "15"])
    [(command, variables)] = started
    assert (variables["SAE_ATLAS_JOBS"], variables["SAE_ATLAS_KEEP_MINUTES"]) == ("3", "15")
    assert '"server.address": "127.0.0.1"' in command[-1]
    assert '"server.allowedHosts": ["atlas.example.org"]' in command[-1]
    assert "hush" not in repr(started)
