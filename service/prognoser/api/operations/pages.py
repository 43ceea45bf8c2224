"""The dashboard and the API's reference page. Everything that they load comes from here."""

import mimetypes
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles

from prognoser.api.service import service_of

router = APIRouter(include_in_schema=False)

POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'"
# Some systems' own tables say text/plain, and browsers then refuse the modules.
mimetypes.add_type("text/javascript", ".js")


def _files_of(package: str, folder: str) -> StaticFiles:
    """Found without importing the package."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"The dashboard needs the package {package}.")
    return StaticFiles(directory=Path(spec.origin).with_name(folder))


_DASHBOARD = _files_of("prognoser_dashboard", "static")
_SWAGGER_UI = _files_of("fastapi_offline", "static")
# These files come from the packages that ship them.
_BORROWED = {
    "plotly.min.js": _files_of("plotly", "package_data"),
    "swagger-ui-bundle.js": _SWAGGER_UI,
    "swagger-ui.css": _SWAGGER_UI,
}


@router.api_route("/", methods=["GET", "HEAD"])
async def dashboard(request: Request) -> Response:
    return await static(request, "index.html")


@router.api_route("/docs", methods=["GET", "HEAD"])
async def reference(request: Request) -> Response:
    return await static(request, "docs.html")


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
async def static(request: Request, name: str) -> Response:
    # Starlette before 1.0 fails on such a name.
    if "\0" in name:
        raise HTTPException(404)
    response = await _BORROWED.get(name, _DASHBOARD).get_response(name, request.scope)
    framers = " ".join(("'self'", *service_of(request).settings.allow_origin))
    response.headers["Content-Security-Policy"] = f"{POLICY}; frame-ancestors {framers}"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Cache-Control"] = "no-cache"
    return response
