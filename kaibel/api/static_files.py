"""The console's files, plotly.js and the API's own manual. None of them holds rig data."""

import base64
import functools
import gzip
import hashlib
import re
from importlib.metadata import distribution, version
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from starlette.convertors import PathConvertor, register_url_convertor

from kaibel.api.access.middleware import CONTENT_POLICY
from kaibel.api.errors import ApiError

CONSOLE = Path(__file__).parent / "console"
DOCS_ASSETS = "/vendor/docs"

# Not from `mimetypes`: the Windows registry often calls JavaScript plain text, and a browser
# then refuses to run it as a module.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".json": "application/json",
    ".webmanifest": "application/manifest+json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".ico": "image/x-icon",
    ".woff2": "font/woff2",
}
_PLAIN_PATH = re.compile(r"([\w-]{1,60}/){0,8}[\w-][\w.-]{0,80}", re.ASCII)


class _OutsideApi(PathConvertor):
    regex = "(?!api/).*"


register_url_convertor("outside_api", _OutsideApi())
router = APIRouter(include_in_schema=False)


@router.api_route("/vendor/plotly.min.js", methods=["GET", "HEAD"])
def plotly_js(request: Request) -> Response:
    etag = f'W/"{version("plotly")}"'
    headers = {"ETag": etag, "Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == etag:
        return Response(status_code=304, headers=headers)
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(_plotly(), headers=headers, media_type=_MEDIA_TYPES[".js"])
    headers["Content-Encoding"] = "gzip"
    return Response(_packed_plotly(), headers=headers, media_type=_MEDIA_TYPES[".js"])


@router.get("/docs")
async def docs() -> Response:
    page = get_swagger_ui_html(
        openapi_url="/openapi.json",
        title="kaibel API",
        swagger_js_url=f"{DOCS_ASSETS}/swagger-ui-bundle.js",
        swagger_css_url=f"{DOCS_ASSETS}/swagger-ui.css",
        swagger_favicon_url=f"{DOCS_ASSETS}/favicon.png",
    )
    (script,) = re.findall(rb"<script>(.*?)</script>", bytes(page.body), re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(script).digest()).decode()
    policy = f"{CONTENT_POLICY}; script-src 'self' 'sha256-{digest}'"
    page.headers["Content-Security-Policy"] = policy
    return page


@router.get("/pages.json")
def console_pages() -> list[str]:
    """The console imports each of these modules, so adding a file adds a page."""
    names = (f"pages/{path.name}" for path in (CONSOLE / "pages").glob("*.js"))
    return sorted(name for name in names if _PLAIN_PATH.fullmatch(name))


@router.api_route("/{name:outside_api}", methods=["GET", "HEAD"])
def console(name: str) -> Response:
    name = name or "index.html"
    path = CONSOLE / name
    if not (_PLAIN_PATH.fullmatch(name) and path.suffix in _MEDIA_TYPES and path.is_file()):
        raise ApiError("unknown", "not found")
    return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])


@functools.cache
def _plotly() -> bytes:
    path = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return Path(str(path)).read_bytes()


@functools.cache
def _packed_plotly() -> bytes:
    return gzip.compress(_plotly(), compresslevel=6)
