"""The HTTP application. To add routes, write a module in `routes` and list its router here."""

from importlib.metadata import version

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from kaibel.api import static_files
from kaibel.api.access.middleware import SecurityMiddleware
from kaibel.api.context import Context, signed_in
from kaibel.api.error_handlers import handle_failures
from kaibel.api.errors import problems
from kaibel.api.routes import (
    commands,
    design,
    experiments,
    external_controller,
    history,
    lab_samples,
    live,
    monitoring,
    purity,
    rig,
    session,
    simulation,
)

ROUTERS = (
    live.router,
    rig.router,
    commands.router,
    external_controller.router,
    purity.router,
    history.router,
    lab_samples.router,
    design.router,
    monitoring.router,
    session.router,
)
"""Each is served under /api, to callers with a token."""

_DESCRIPTION = """\
Send `Authorization: Bearer TOKEN`. `POST /api/login` gives a token for a name and a password, and
a sign-in link carries one after `#token=`. No cookie is used, so a page reads the stream and the
exports with `fetch`. Every error is `{"cause", "detail"}`.
"""


def create_app(context: Context) -> FastAPI:
    app = FastAPIOffline(
        title="kaibel",
        version=version("kaibel"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        static_url=static_files.DOCS_ASSETS,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        responses=problems("forbidden"),
    )
    app.state.context = context
    app.add_middleware(SecurityMiddleware, context=context)
    handle_failures(app)
    private, refusals = [Depends(signed_in)], problems("unauthenticated")
    optional = ((experiments.router, context.runner), (simulation.router, context.simulation))
    for router in (*ROUTERS, *(router for router, part in optional if part)):
        app.include_router(router, prefix="/api", dependencies=private, responses=refusals)
    app.include_router(monitoring.metrics_router, dependencies=private, responses=refusals)
    for router in (monitoring.public_router, session.public_router, static_files.router):
        app.include_router(router)
    return app
