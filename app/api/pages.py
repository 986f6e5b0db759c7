"""The dashboard's files."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from app.errors import NotFoundError

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parent.parent / "dashboard"
_FILES = {path.name: path for path in _FOLDER.iterdir()}
if (_plotly := find_spec("plotly")) and _plotly.origin:
    _FILES["plotly.js"] = Path(_plotly.origin).parent / "package_data" / "plotly.min.js"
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


@router.get("/static/{file}")
async def static(file: str) -> Response:
    if file not in _FILES:
        raise NotFoundError("there is no such file")
    media_type = "text/javascript" if file.endswith(".js") else None
    return FileResponse(_FILES[file], media_type=media_type, headers={"Cache-Control": "no-cache"})
