"""A board on the test bench: the real MicroPython, on a 100 KB heap, over the models in models/."""

import html
import json
import os
import re
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import httpx

from oxiward_lab.firmware import bundler

EDGE = Path(__file__).parents[2] / "edge"
MODELS = Path(__file__).with_name("models")
MICROPYTHON = Path(sys.executable).with_name("micropython")
MODELS_BYTES = 128 * 1024
SEGMENTS = dict(
    zip(
        ["abcdef", "bc", "abdeg", "abcdg", "bcfg", "acdfg", "acdefg", "abc", "abcdefg", "abcdfg", "g"],
        "0123456789-",
        strict=True,
    )
)
HOME = ("Café 家 & <co>", "p@ss wörd+%20&=\"'")


def compile_all(folder):
    """Each module of the firmware as it is written, and the models."""
    for root in (EDGE, MODELS):
        for source in root.rglob("*.py"):
            target = folder / source.relative_to(root).with_suffix(".mpy")
            bundler.compile_module(source.read_text(), target)


@cache
def free_on_a_heap_of(size):
    """What a bare interpreter has left once asyncio is loaded."""
    code = "import gc, asyncio as a\na.Event, a.Lock, a.gather, a.StreamReader\n"
    code += "gc.collect()\nprint(gc.mem_free())"
    return int(subprocess.check_output([MICROPYTHON, "-X", f"heapsize={size}", "-c", code]))


def environment(plan, *folders):
    path = ":".join([*map(str, folders), ".frozen"])
    return {
        **os.environ,
        "TZ": "UTC",
        "MICROPYPATH": path,
        "PLAN": json.dumps(plan, default=str, ensure_ascii=False),
    }


def run_script(compiled, name, plan):
    command = [MICROPYTHON, "-X", f"heapsize={bundler.HEAP_BYTES}", "-c", f"import {name}"]
    done = subprocess.run(
        command, env=environment(plan, compiled), capture_output=True, text=True, timeout=170
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def already_set_up(access, **more):
    """A line for a board's prelude: Wi-Fi, a pairing, and any further settings."""
    wifi = {"name_hex": HOME[0].encode().hex(), "password": HOME[1]}
    settings = json.dumps({"version": 1, "wifi": wifi, "mqtt": access, **more}, ensure_ascii=False)
    return f"save('settings.json', {settings.encode()!r})\n"


def blank_flash(path):
    with path.open("wb") as file:
        file.truncate(512 * 4096)
    return path


class Restarted(Exception):
    def __init__(self, status, output):
        super().__init__(f"the board stopped with status {status}:\n{output}")
        self.status = status


class Board:
    """Its time stands still but for `run`. Its flash outlives a power cut."""

    def __init__(self, folder, bundle, compiled, portal_ports):
        self.http_port, self.dns_port = portal_ports
        self._folder, self._bundle, self._compiled = folder, bundle, compiled
        self._image = blank_flash(folder / "flash.img")
        self._process = None
        self.printed = []

    def power_on(self, prelude="", heap=bundler.HEAP_BYTES, rom=True):
        """`prelude` runs just before the firmware. Without `rom`, its code is loaded into the heap."""
        prelude = f"network.in_range[{HOME[0].encode()!r}] = {HOME[1]!r}\n{prelude}"
        plan = [self._bundle, self._image, self._folder / "screen", prelude, free_on_a_heap_of(heap), rom]
        with (self._folder / "serial.log").open("a") as log:
            self._process = subprocess.Popen(
                [MICROPYTHON, "-X", f"heapsize={heap + MODELS_BYTES}", "-c", "import power_on"],
                env=environment(plan, self._bundle, self._compiled),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                encoding="utf-8",
            )
        return self

    def cut_power(self):
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None

    @property
    def log(self):
        return (self._folder / "serial.log").read_text()

    def ask(self, expression):
        self._process.stdin.write(f"{expression}\n")
        self._process.stdin.flush()
        for line in self._process.stdout:
            if line.startswith("="):
                return json.loads(line[1:])
            self.printed.append(line.rstrip())
        raise Restarted(self._process.wait(), "\n".join(self.printed[-20:]) + self.log)

    def do(self, statement):
        self.ask("!" + statement)

    def run(self, seconds):
        self.ask(round(seconds * 1000))

    def run_until(self, condition, step=0.25):
        """`condition` is a function, or an expression for the board."""
        deadline = time.monotonic() + 60
        while not (result := self.ask(condition) if isinstance(condition, str) else condition()):
            assert time.monotonic() < deadline, f"{condition} did not come true\n{self.log}"
            self.run(step)
            time.sleep(0.005)
        return result

    def press(self, seconds):
        self.do("machine.levels[0] = 0")
        self.run(seconds)
        self.do("machine.levels[0] = None")
        self.run(0.1)

    def says(self, words):
        """Whether the display's line of advice is these words."""
        self.do("import framebuf; text = framebuf.FrameBuffer(bytearray(128), 128, 8, framebuf.MONO_VLSB)")
        self.do(f"text.text({words!r}, 0, 0)")
        columns = self.ask("list(bytes(text))")
        return self.screen()[45:53] == [[column >> y & 1 for column in columns] for y in range(8)]

    def screen(self):
        """Rows of pixels."""
        pages = (self._folder / "screen").read_bytes()
        return [[pages[y // 8 * 128 + x] >> y % 8 & 1 for x in range(128)] for y in range(64)]

    def shown(self):
        """The two large numbers on the screen, read back from its pixels."""
        rows = self.screen()

        def number(right):
            middles = ((8, 1), (14, 8), (14, 22), (8, 28), (1, 22), (1, 8), (8, 15))
            cells = [
                "".join(
                    name for name, (x, y) in zip("abcdefg", middles, strict=True) if rows[11 + y][left + x]
                )
                for left in range(right - 60, right, 20)
            ]
            return "".join(SEGMENTS.get(cell, "") for cell in cells)

        return number(60), number(130)


class Phone:
    def __init__(self, board):
        self.board = board
        self.url = f"http://127.0.0.1:{board.http_port}/"
        self.client = httpx.Client(trust_env=False, timeout=30, verify=False)
        board.run_until("network.hotspot.get('on')")
        board.run(0.5)

    def page(self):
        return self.client.get(self.url).text

    def light(self):
        """What an eye would say of the red LED."""
        seen = set()
        for _ in range(4):
            self.board.run(0.3)
            seen.add(self.board.ask("chip.red_current() > 0"))
        return "blinking" if len(seen) == 2 else "steady" if True in seen else "none"

    def submit(self, **fields):
        """What the page says when the board has finished."""
        form = {"network": HOME[0].encode().hex(), "other": "", "password": HOME[1]} | fields
        assert self.client.post(self.url, data=form).headers["location"] == self.url
        page = self.board.run_until(lambda: "refresh" not in (text := self.page()) and text, step=0.5)
        return html.unescape(re.sub("<.*?>", "", re.search("<p.*?(<form|</main)", page)[0] + ">"))
