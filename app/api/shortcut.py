"""A direct way to the busiest route."""

import re

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.problems import REFUSALS, problem
from app.api.samples import post_samples

_PATH = re.compile(r"(?:/streams/([^/]+))?/samples")


class SampleShortcut:
    """FastAPI's routing costs more than storing a sample does, so ``POST /samples`` skips it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        matched = scope.get("method") == "POST" and _PATH.fullmatch(scope["path"])
        if not matched:
            return await self._app(scope, receive, send)
        scope["path_params"] = {"name": matched[1] or "default"}
        try:
            response = await post_samples(Request(scope, receive))
        except REFUSALS as error:
            response = problem(error)
        await response(scope, receive, send)
