"""HEAD, which load balancers and link checkers send, and which FastAPI's routes lack."""

from starlette.types import ASGIApp, Receive, Scope, Send


class HeadAsGet:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self._app(scope, receive, send)
        scope["head"] = True  # lets a route spare itself a long body; the server drops any other
        await self._app({**scope, "method": "GET"}, receive, send)
