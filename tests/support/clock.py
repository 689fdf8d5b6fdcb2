START = 1_797_760_800_000  # 2026-12-20T10:00:00Z


class FakeClock:
    def __init__(self, now=START):
        self.now = now

    def __call__(self):
        return self.now

    def advance(self, seconds=0, minutes=0, hours=0, days=0):
        self.now += round(1000 * (seconds + 60 * (minutes + 60 * (hours + 24 * days))))
