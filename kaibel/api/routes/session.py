"""Signing in and out."""

from typing import Annotated

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from kaibel.api.access.accounts import plain_name
from kaibel.api.access.hashing import MAX_PASSWORD
from kaibel.api.access.middleware import LOGIN_PATH
from kaibel.api.command_submission import audit
from kaibel.api.context import Caller, Running
from kaibel.api.errors import ApiError, problems
from kaibel.api.schemas.base import Body, Reply
from kaibel.supervisor.actors import Role

router = APIRouter(tags=["access"])
public_router = APIRouter(tags=["access"])


class Credentials(Body):
    name: Annotated[str, Field(max_length=100)]
    password: Annotated[str, Field(max_length=MAX_PASSWORD)]


class Identity(Reply):
    name: str
    role: Role


class NewSession(Identity):
    token: str
    """It holds until sign-out, a new password, or 12 hours without use."""


@public_router.post(
    LOGIN_PATH, responses=problems("unauthenticated", "too_large", "invalid", "busy")
)
async def login(body: Credentials, request: Request, context: Running) -> NewSession:
    """Exchange a user's name and password for a token."""
    authenticator, address = context.authenticator, request.client.host if request.client else ""
    # A name that is nobody's may be a password in the wrong box, so it is not recorded.
    name = plain_name(body.name) if authenticator.knows(body.name) else ""
    try:
        with context.logins.slot(address):
            proof = await run_in_threadpool(
                authenticator.check_password, body.name, body.password, address
            )
        if (actor := authenticator.actor_behind(proof)) is None:
            raise ApiError("unauthenticated", "the password has just been changed")
    except ApiError as error:
        if error.cause != "busy":
            await audit(context.service, name, "login", address, refusal=error.detail)
        raise
    await audit(context.service, name, "login", address)
    return NewSession(name=actor.name, role=actor.role, token=authenticator.open_session(proof))


@router.post("/logout", status_code=204, responses=problems("too_large", "invalid", "busy"))
async def logout(request: Request, context: Running, caller: Caller) -> None:
    """End the session of this token. A token that did not come from `/api/login` stays valid."""
    if context.authenticator.end_session(request.state.token):
        await audit(context.service, caller.name, "logout")


@router.get("/me")
async def me(caller: Caller) -> Identity:
    """Whose token this is."""
    return Identity.model_validate(caller)
