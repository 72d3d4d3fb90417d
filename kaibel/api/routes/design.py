"""Design figures for the column as it runs now."""

from fastapi import APIRouter

router = APIRouter(tags=["design"])
