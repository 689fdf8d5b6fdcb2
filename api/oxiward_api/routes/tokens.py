from oxiward_api.access import Admin
from oxiward_api.routing import api_router
from oxiward_api.services import Paged
from oxiward_core.accounts import tokens
from oxiward_core.accounts.tokens import IssuedToken, NewToken, Token
from oxiward_core.base.fields import Id
from oxiward_core.database.paging import Page

router = api_router(prefix="/api/v1", tags=["API tokens"])


@router.get("/tokens")
def list_tokens(admin: Admin, paging: Paged) -> Page[Token]:
    """The newest comes first, and revoked ones are listed too. The tokens themselves are not kept."""
    with admin.read() as work:
        return tokens.listed(work, paging)


@router.post("/tokens", status_code=201)
def create_token(admin: Admin, body: NewToken) -> IssuedToken:
    """A program sends the token as `Authorization: Bearer TOKEN`. It is shown this once."""
    with admin.write() as work:
        return tokens.create(work, body)


@router.delete("/tokens/{token_id}", status_code=204)
def revoke_token(admin: Admin, token_id: Id) -> None:
    """Stop a token from working, at once."""
    with admin.write() as work:
        tokens.revoke(work, token_id)
