"""A small OpenID Connect provider on loopback, where anyone may say who they are."""

import base64
import json
import secrets
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import ECKey

CLIENT, SECRET = "sae-atlas", "the-client-secret"
_FORM = """<form method="post"><input name="email" aria-label="E-mail">
<label><input type="checkbox" name="verified" checked>Verified</label><button>Continue</button></form>"""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        issuer, path = self.server.issuer, urlsplit(self.path).path
        if path == "/.well-known/openid-configuration":
            endpoints = {"authorization_endpoint": "authorize", "token_endpoint": "token", "jwks_uri": "keys"}
            about = {"issuer": issuer, "id_token_signing_alg_values_supported": ["ES256"]}
            self._answer(json.dumps(about | {key: f"{issuer}/{end}" for key, end in endpoints.items()}))
        elif path == "/keys":
            self._answer(json.dumps({"keys": [self.server.key.as_dict(private=False)]}))
        else:
            self._answer(_FORM, "text/html")

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        if self.path == "/token":
            assert self.headers["Authorization"] == "Basic " + base64.b64encode(f"{CLIENT}:{SECRET}".encode()).decode()
            signed = jwt.encode({"alg": "ES256", "kid": "1"}, self.server.codes.pop(form["code"]), self.server.key)
            self._answer(json.dumps({"access_token": "unused", "token_type": "Bearer", "id_token": signed}))
            return
        asked, code, now = dict(parse_qsl(urlsplit(self.path).query)), secrets.token_hex(), int(time.time())
        self.server.codes[code] = {
            **{"iss": self.server.issuer, "aud": CLIENT, "iat": now, "exp": now + 600, "nonce": asked["nonce"]},
            **{"sub": form["email"], "email": form["email"], "email_verified": "verified" in form},
        }
        self.send_response(302)
        self.send_header("Location", f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}")
        self.end_headers()

    def _answer(self, text, kind="application/json"):
        self.send_response(200)
        self.send_header("Content-Type", kind)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@contextmanager
def provider():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.issuer, server.codes = f"http://127.0.0.1:{server.server_port}", {}
        server.key = ECKey.generate_key("P-256", {"kid": "1"})
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.issuer
        server.shutdown()
