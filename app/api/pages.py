"""The dashboard's files."""

import json
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from app.errors import NotFoundError
from onda_core.spec.kinds import COSTS

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parent.parent / "dashboard"
_FILES = {path.name: path for path in _FOLDER.iterdir()}
if (_plotly := find_spec("plotly")) and _plotly.origin:
    _FILES["plotly.js"] = Path(_plotly.origin).parent / "package_data" / "plotly.min.js"
_REVALIDATE = {"Cache-Control": "no-cache"}
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'"
)


@router.get("/")
async def dashboard() -> Response:
    return FileResponse(_FILES["index.html"], headers={"Content-Security-Policy": _POLICY})


@router.get("/docs")
async def api_page() -> Response:
    return FileResponse(_FILES["api.html"])


@router.get("/static/costs.js")
async def costs() -> Response:
    """What each kind of cost declares, so that the page need know none by name."""
    traits = "title", "samples_are", "is_piecewise", "runs_code"
    declared = {
        kind: {"keys": list(table.model_fields)} | {name: getattr(table, name) for name in traits}
        for kind, table in COSTS.items()
    }
    script = f"export const COSTS = {json.dumps(declared)};"
    return Response(script, media_type="text/javascript", headers=_REVALIDATE)


@router.get("/static/{file}")
async def static(file: str) -> Response:
    if file not in _FILES:
        raise NotFoundError("there is no such file")
    media_type = "text/javascript" if file.endswith(".js") else None
    return FileResponse(_FILES[file], media_type=media_type, headers=_REVALIDATE)
