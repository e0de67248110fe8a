"""The dashboard's files. They hold no data, so they need no token."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse

STATIC = Path(__file__).with_name("static")
# plotly sets styles from script, and draws heat maps as data: images.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)

router = APIRouter(include_in_schema=False)


def plotly_script() -> Path:
    """Found without importing the package, which is slow and of no use here."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


@router.get("/")
def page() -> FileResponse:
    return FileResponse(STATIC / "index.html")


@router.get("/static/{name}")
def asset(name: str) -> FileResponse:
    assets = {path.name: path for path in (*STATIC.iterdir(), plotly_script())}
    if name not in assets:
        raise HTTPException(404, "there is no such file")
    large = assets[name] == plotly_script()
    return FileResponse(
        assets[name], headers={"Cache-Control": "max-age=86400" if large else "no-cache"}
    )
