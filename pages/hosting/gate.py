"""What every HTTP request passes through. The pages themselves travel by websocket, and app.py guards those."""

import re
from collections.abc import Callable
from urllib.parse import quote, unquote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pages.hosting import tokens
from pages.hosting.owner import Doorkeeper
from sae_core.server.keeping import Keeping

_RETURN_COOKIE = "sae_atlas_return"
_OWN_PAGE = re.compile(r"/[a-z]*(\?[\w=&%.+-]*)?", re.ASCII)
_UPLOAD = re.compile(r"/_stcore/upload_file/([^/]*)")


class Gate:
    def __init__(
        self,
        app: ASGIApp,
        *,
        may_upload: Callable[[str], bool],
        secure: bool,
        viewer: bool,
        keeping: Keeping | None = None,
    ) -> None:
        self._doorkeeper = Doorkeeper(keeping) if keeping and keeping.key else None
        self._app, self._may_upload, self._secure, self._viewer = app, may_upload, secure, viewer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, refusal = Request(scope), PlainTextResponse("Not found", 404)
        upload = _UPLOAD.search(scope["path"])
        if "/_stcore/metrics" in scope["path"] or (upload and not self._may_upload(upload[1])):
            return await refusal(scope, receive, send)
        if self._doorkeeper and (answer := self._doorkeeper.answer(request)):
            return await answer(scope, receive, send)
        refused = False

        async def checked(message: Message) -> None:
            nonlocal refused
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if owner := tokens.owner_of(headers.get("content-type", "")):
                    refused = not tokens.is_owner(tokens.token_in(request.cookies), owner)
                    headers.update({"content-type": "application/octet-stream", "cache-control": "no-store"})
                self._set_cookies(request, headers)
            if not refused:
                await send(message)

        await self._app(scope, receive, checked)
        if refused:
            await refusal(scope, receive, send)

    def _set_cookies(self, request: Request, headers: MutableHeaders) -> None:
        path = request.scope["path"]
        # The page asks for this before it connects. The page's own request will not do: after a link from another
        # site it comes without a Strict cookie, and a new one would part the visitor from their work.
        if path.endswith("/_stcore/health") and not self._viewer:
            token = tokens.token_in(request.cookies) or tokens.new_token()
            headers.append("set-cookie", f"{tokens.COOKIE}={token}; {tokens.COOKIE_ATTRIBUTES}")
        elif path == "/auth/login":
            origin = urlsplit(request.headers.get("referer", ""))
            page = quote(origin.path + (f"?{origin.query}" if origin.query else ""), safe="")
            headers.append("set-cookie", f"{_RETURN_COOKIE}={page}; Path=/oauth2callback; Max-Age=900; SameSite=Lax")
        elif path == "/oauth2callback" and "location" in headers:
            page = unquote(request.cookies.get(_RETURN_COOKIE, ""))
            headers["location"] = page if _OWN_PAGE.fullmatch(page) else "/"
            headers.append("set-cookie", f"{_RETURN_COOKIE}=; Path=/oauth2callback; Max-Age=0")
        cookies = headers.getlist("set-cookie")
        del headers["set-cookie"]
        for cookie in cookies:
            # Streamlit never marks its own as Secure, and sign-in's among them.
            headers.append("set-cookie", cookie + "; HttpOnly" * cookie.startswith("sae_") + "; Secure" * self._secure)
