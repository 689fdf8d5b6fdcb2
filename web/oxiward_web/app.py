"""The pages and the API as one ASGI application."""

from fastapi import FastAPI

from oxiward_api.app import create_api
from oxiward_api.services import Services


def create_app(services: Services) -> FastAPI:
    return create_api(services)
