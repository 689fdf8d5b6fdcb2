"""What lets the pages at home be installed on a phone."""

from fastapi import Response
from fastapi.responses import JSONResponse

from oxiward_api.access import Public
from oxiward_core.accounts import preferences
from oxiward_web import assets
from oxiward_web.rendering import page_router

router = page_router("/home")


@router.get("/worker.js")
def home_worker(_: Public) -> Response:
    """Served from here, since /home itself is outside the scope that a worker may claim by default."""
    script = (assets.FOLDER / "static/js/home-worker.js").read_bytes()
    return Response(script, media_type="text/javascript", headers={"Service-Worker-Allowed": "/home"})


@router.get("/manifest.webmanifest")
def home_manifest(services: Public) -> Response:
    """A browser asks for it with no cookie, so it says nothing of a patient."""
    with services.database.read() as conn:
        name = preferences.get(conn).service_name
    icons = [
        {
            "src": f"/static/icon-{size}.png",
            "sizes": f"{size}x{size}",
            "type": "image/png",
            "purpose": purpose,
        }
        for size in (192, 512)
        for purpose in ("any", "maskable")
    ]
    manifest = {
        "id": "/home",
        "name": name,
        "short_name": name,
        "start_url": "/home",
        "scope": "/home",
        "display": "standalone",
        "background_color": "#f3f4f5",
        "theme_color": "#ffffff",
        "icons": icons,
    }
    return JSONResponse(manifest, media_type="application/manifest+json")
