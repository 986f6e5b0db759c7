"""The FastAPI application."""

from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from app.api import (
    advice,
    certificates,
    feed,
    health,
    mending,
    orders,
    pages,
    samples,
    schemas,
    statements,
    streams,
)
from app.api.access import Gate
from app.api.bodies import BodyReader
from app.api.head import HeadAsGet
from app.api.problems import MEDIA_TYPE, install_handlers
from app.api.shortcut import SampleShortcut
from app.runtime.registry import NAME_PATTERN, Registry
from onda_core.spec.schema import Spec

_DESCRIPTION = """
Stream samples in; get a decision, an upper bound on its expected cost and the confidence in
that bound. Routes at the root act on the stream `default`, and the examples suit its built-in
`portfolio` spec, but for `PUT /forecast`. `WS /feed` and `WS /streams/{name}/feed` push each
new certificate.
"""


def create_app(registry: Registry) -> FastAPI:
    settings = registry.context.settings
    app = FastAPIOffline(
        title="OnDA",
        version=version("onda-dro"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        static_url="/docs-static",
        redirect_slashes=False,
    )
    app.state.registry, app.state.sockets = registry, 0
    app.state.bodies = BodyReader(settings, registry.context.threads)
    of_a_stream = samples, mending, statements, orders, certificates, feed
    for router in (*(module.router for module in of_a_stream), advice.named):
        app.include_router(router)
        app.include_router(router, prefix="/streams/{name}")
    app.include_router(streams.named, prefix="/streams/{name}")
    for router in (streams.router, advice.router, health.router, pages.router):
        app.include_router(router)
    install_handlers(app)
    # Requests pass through these from the last to the first.
    app.add_middleware(SampleShortcut)
    app.add_middleware(HeadAsGet)
    app.add_middleware(Gate, settings=settings)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.allowed_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["ETag"],
        )
    describe = app.openapi
    # Only when it is asked for: it takes a good part of a start.
    app.openapi = cache(lambda: _complete(describe()))  # type: ignore[method-assign]
    return app


def _complete(document: dict[str, Any]) -> dict[str, Any]:
    """Add what the routes read for themselves."""
    components = document["components"]
    spec = Spec.model_json_schema(ref_template="#/components/schemas/{model}")
    components["schemas"] |= spec.pop("$defs")
    components["schemas"] |= {"Spec": spec, "Problem": schemas.Problem.model_json_schema()}
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}, {}]
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    name = {"name": "name", "in": "path", "required": True, "example": "default"}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["default"] = {"description": "A refusal", "content": content}
            if "{name}" in path:
                described = name | {"schema": {"type": "string", "pattern": NAME_PATTERN}}
                operation["parameters"] = [described, *operation.get("parameters", ())]
    return document
