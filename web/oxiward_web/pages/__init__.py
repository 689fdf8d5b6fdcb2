"""One module a group of pages, each with a `router`. Pages read; every change goes through the API."""
