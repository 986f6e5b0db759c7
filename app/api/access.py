"""Who may do what. This runs before any route, and so before a body is read."""

import hmac
import ipaddress
from enum import IntEnum
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.problems import problem
from app.errors import ForbiddenError, RefusedError, UnauthorisedError
from app.settings import Settings, is_loopback

_PUBLIC = {"/", "/docs", "/openapi.json", "/healthz", "/readyz"}
_PUBLIC_FOLDERS = ("/static/", "/docs-static/")


class Access(IntEnum):
    NONE = 0
    READ = 1
    WRITE = 2


def access_for(token: bytes, settings: Settings) -> Access:
    if settings.token is None:
        return Access.WRITE
    for secret, access in ((settings.token, Access.WRITE), (settings.read_token, Access.READ)):
        if secret and hmac.compare_digest(token, secret.get_secret_value().encode()):
            return access
    return Access.NONE


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._is_own_host = lru_cache(64)(self._check_host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if scope["type"] != "lifespan":
                self._check(scope)
        except RefusedError as refusal:
            await problem(refusal)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check(self, scope: Scope) -> None:
        settings, headers = self._settings, dict(scope["headers"])
        host = headers.get(b"host", b"").decode("latin-1").lower()
        if settings.token is None and not self._is_own_host(host):
            raise ForbiddenError(
                "without a token, the Host header must name this machine; "
                "set ONDA_TOKEN, or list the name in ONDA_ALLOWED_HOSTS"
            )
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        own_origins = f"http://{host}", f"https://{host}"
        if origin and origin not in own_origins and origin not in settings.allowed_origins:
            raise ForbiddenError(
                "pages from this origin may not use the server; see ONDA_ALLOWED_ORIGINS"
            )

        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        access = scope["access"] = access_for(
            token.strip() if scheme.lower() == b"bearer" else b"", settings
        )
        if scope["type"] == "websocket":
            # A browser cannot set the header; the feed then expects a token as the first message.
            needed = Access.READ if scheme else Access.NONE
        else:
            needed = _needed(scope["method"], scope["path"])
        if access < needed and access == Access.NONE:
            raise UnauthorisedError("send a valid token as Authorization: Bearer TOKEN")
        if access < needed:
            raise ForbiddenError("this token may only read")

    def _check_host(self, header: str) -> bool:
        """A foreign page can point its own name at this machine, but never a bare address."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            if is_loopback(name) or name in (self._settings.host, *self._settings.allowed_hosts):
                return True
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return self._settings.insecure


def _needed(method: str, path: str) -> Access:
    if method in ("GET", "HEAD"):
        return Access.NONE if path in _PUBLIC or path.startswith(_PUBLIC_FOLDERS) else Access.READ
    return Access.READ if method == "POST" and path.endswith("/evaluate") else Access.WRITE
