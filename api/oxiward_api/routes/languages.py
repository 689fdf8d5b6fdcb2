"""Translations of what patients read. The preference `languages` turns them on."""

from typing import Annotated

from fastapi import File, Response, UploadFile

from oxiward_api.access import Admin, Staff
from oxiward_api.body_limits import body_of_at_most
from oxiward_api.routing import api_router
from oxiward_core.base.fields import Id
from oxiward_core.database.paging import Page
from oxiward_core.languages import catalogues, choosing, translations
from oxiward_core.languages.translations import Translation

router = api_router(prefix="/api/v1", tags=["Languages"])

_PO = "text/x-gettext-translation"


@router.get("/languages")
def list_languages(staff: Staff) -> Page[Translation]:
    """Each translation is listed with whether it is turned on, and how many strings it lacks."""
    with staff.read() as work:
        return Page(items=translations.listed(work.conn), next=None)


@router.get("/languages/{language}/file", response_class=Response, responses={200: {"content": {_PO: {}}}})
def get_translation_file(admin: Admin, language: Id) -> Response:
    """The answer is a gettext file to correct.

    For a language with no translation yet, it is one to fill in.
    """
    code = translations.tag(language)
    with admin.read() as work:
        content = catalogues.as_po(choosing.named(work.conn, code))
    return Response(
        content, media_type=_PO, headers={"Content-Disposition": f'attachment; filename="{code}.po"'}
    )


@router.put("/languages/{language}/file", openapi_extra=body_of_at_most(translations.MAX_BYTES))
def add_translation_file(admin: Admin, language: Id, file: Annotated[UploadFile, File()]) -> Translation:
    """Add a language, or correct a shipped one. It replaces the file that was added before."""
    content = file.file.read()
    with admin.write() as work:
        return translations.add(work, language, content)


@router.delete("/languages/{language}/file", status_code=204)
def remove_translation_file(admin: Admin, language: Id) -> None:
    """A shipped language goes back to its shipped words.

    Unless it is English, turn the language off first.
    """
    with admin.write() as work:
        translations.remove(work, language)
