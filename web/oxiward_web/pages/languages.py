"""Where an admin reads the translations, turns them on, and adds one."""

from fastapi import Response

from oxiward_api.access import Admin
from oxiward_core.base.fields import Id
from oxiward_core.languages import catalogues, choosing, translations
from oxiward_web.rendering import page, page_router

router = page_router("/admin/languages")


@router.get("")
def languages_page(admin: Admin) -> Response:
    with admin.read() as work:
        listed = translations.listed(work.conn)
    return page(admin, "admin/languages.html", translations=listed)


@router.get("/{language}")
def translation_page(admin: Admin, language: Id) -> Response:
    with admin.read() as work:
        translation, spoken = translations.get(work.conn, language), choosing.named(work.conn, language)
    context = {"translation": translation, "spoken": spoken, "english": catalogues.english()}
    return page(admin, "admin/translation.html", **context)
