"""Integer arithmetic that stays within ±2**30, past which a board's MicroPython allocates."""

LIMIT = (1 << 30) - 1


def share(part: int, whole: int, scale: int) -> int:
    """About part * scale / whole, for a positive whole, without forming too large a product."""
    most = LIMIT // scale
    while not -most <= part <= most:
        part >>= 1
        whole >>= 1
    return part * scale // max(whole, 1)


def root(value: int) -> int:
    """The square root, rounded down, of a value from 0 to LIMIT."""
    guess = 32767 if value >> 20 else 1024 if value >> 12 else 64
    while guess * guess > value:
        guess = (guess + value // guess) >> 1
    return guess
