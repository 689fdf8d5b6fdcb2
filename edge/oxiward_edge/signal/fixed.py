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
    guess = min(value, 32767)
    while guess * guess > value:
        guess = (guess + value // guess) >> 1
    return guess


def median(values: "list[int]") -> int:
    ordered = sorted(values)
    return (ordered[len(ordered) >> 1] + ordered[(len(ordered) - 1) >> 1]) >> 1
