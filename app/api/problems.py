"""Errors as RFC 9457 problem documents."""

import json
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from app.errors import ConflictError, NotFoundError, RefusedError, WrongValueError
from onda_core.errors import DecisionError, SampleError, SpecError, UnknownLineError

MEDIA_TYPE = "application/problem+json"
REFUSALS = (
    RefusedError,
    HTTPException,
    RequestValidationError,
    ValidationError,
    SampleError,
    SpecError,
    DecisionError,
    ArithmeticError,
)
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


def problem(error: Exception) -> Response:
    headers: dict[str, str] = {}
    match error:
        case RefusedError():
            status, title, detail = error.status, error.title, str(error)
        case HTTPException():
            status, detail = error.status_code, error.detail
            title = HTTPStatus(status).phrase
            headers.update(error.headers or {})
        case RequestValidationError() | ValidationError():
            # The offending value is left out: it may be NaN, which JSON cannot carry.
            first = error.errors()[0]
            cause = "unknown parameter" if first["type"] == "extra_forbidden" else first["msg"]
            return problem(WrongValueError(": ".join([*map(str, first["loc"][-1:]), cause])))
        case UnknownLineError():
            return problem(NotFoundError(str(error)))
        case SampleError() | SpecError() | DecisionError():
            return problem(WrongValueError(str(error)))
        case ArithmeticError():
            return problem(ConflictError(f"the solver has no answer: {error}"))
        case _:
            return problem(RefusedError("the cause is in the server's log"))
    body = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    body |= getattr(error, "members", {})
    return Response(json.dumps(body), status, headers | _HEADERS.get(status, {}), MEDIA_TYPE)


def _allowed_methods(request: Request) -> list[str]:
    """List the methods of every route at this path. Starlette names only those of the first."""
    allowed = []
    for method in ("GET", "POST", "PUT", "PATCH", "DELETE"):
        scope = {**request.scope, "method": method}
        if any(route.matches(scope)[0] == Match.FULL for route in request.app.routes):
            allowed += ["GET", "HEAD"] if method == "GET" else [method]
    return allowed


def install_handlers(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        response = problem(error)
        if response.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
            response.headers["Allow"] = ", ".join(_allowed_methods(request))
        return response

    for kind in (*REFUSALS, Exception):
        app.add_exception_handler(kind, handle)
