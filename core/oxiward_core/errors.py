"""The ways in which a request is turned down. Each message names the cause and is fit to show."""


class Refused(Exception):
    """Something that was asked for cannot be done, and nothing was changed."""


class Invalid(Refused):
    """The input is wrong."""


class TooLarge(Invalid):
    """The input is past its stated limit."""


class NotFound(Refused):
    """It does not exist, or is outside what the caller may see."""


class Gone(Refused):
    """It existed, and has expired or ended."""


class Conflict(Refused):
    """The input is sound, but the present state does not allow it."""


class NotSignedIn(Refused):
    """The credential is missing or wrong."""


class WrongCode(NotSignedIn):
    """The password or link is right, and the second factor's code is missing or wrong."""


class Forbidden(Refused):
    """The caller is known, and their role does not allow it."""


class TooManyTries(Refused):
    def __init__(self, retry_after_s: int) -> None:
        super().__init__(f"Too many failed tries. Try again in {retry_after_s} seconds.")
        self.retry_after_s = retry_after_s
