"""The manual as its tests see it: each page's links, code and examples, and the names that its code uses."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from typer.main import get_command

from oxiward.main import app
from tests.support.needs import ROOT

# "oxiward" as a command: first on a line or after an operator, and after any variables, sudo or folder.
_COMMAND = re.compile(
    r"(?:^|[(|;&]|\$ )\s*(?:(?:[A-Z_]+=\S*|sudo(?: -u \S+)?|env) +)*(?:\S*/bin/)?oxiward +([^|;&)<>\n]*)",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Page:
    path: Path

    @property
    def name(self):
        return str(self.path.relative_to(ROOT))

    @cached_property
    def _tokens(self):
        blocks = MarkdownIt("commonmark").enable("table").parse(self.path.read_text())
        return [token for block in blocks for token in (block, *(block.children or ()))]

    def _of_type(self, *types):
        return [token for token in self._tokens if token.type in types]

    def anchors(self):
        """As GitHub makes them, with a number after one that repeats."""
        found = []
        for before, token in zip(self._tokens, self._tokens[1:], strict=False):
            if before.type == "heading_open":
                words = "".join(child.content for child in token.children)
                found.append(re.sub(r"[^\w -]", "", words.lower()).replace(" ", "-"))
        return {f"{each}-{n}" if (n := found[:at].count(each)) else each for at, each in enumerate(found)}

    def links(self):
        """The file and the anchor of each link or picture that stays within the project."""
        targets = [
            token.attrs.get("href") or token.attrs["src"] for token in self._of_type("link_open", "image")
        ]
        for token in self._of_type("html_block", "html_inline"):
            targets += re.findall(r'(?:src|href)="([^"]+)"', token.content)
        return [
            (
                (self.path.parent / unquote(url.path)).resolve() if url.path else self.path,
                unquote(url.fragment),
            )
            for url in map(urlsplit, targets)
            if not url.scheme
        ]

    def pictures_without_words(self):
        return [token.attrs["src"] for token in self._of_type("image") if not token.content.strip()]

    def spans(self):
        return [token.content for token in self._of_type("code_inline")]

    def code(self):
        """All that is set as code, a span or a command on each line."""
        blocks = [token.content for token in self._of_type("fence") if not token.info.endswith("output")]
        return "\n".join(self.spans() + blocks).replace("\\\n", " ")

    def script(self):
        """The blocks that are marked `sh run` or `python run`, as one shell script."""
        forms = {"sh run": "{}", "python run": "python - <<'END_OF_EXAMPLE'\n{}END_OF_EXAMPLE\n"}
        return "".join(
            forms[each.info].format(each.content) for each in self._of_type("fence") if each.info in forms
        )

    def promised_output(self):
        blocks = [token.content for token in self._of_type("fence") if token.info.endswith(" output")]
        return [line for block in blocks for line in block.splitlines() if line.strip()]


@cache
def page_at(path):
    return Page(path)


def all_pages():
    return [page_at(path) for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))]


def in_reading_order(folder):
    """A folder's pages: its README.md, those that it links to as it lists them, and then any others."""
    pages = [page for page in all_pages() if page.path.parent == folder]
    index = folder / "README.md"
    order = [index, *(path for path, _ in page_at(index).links())] if index.exists() else []
    return sorted(pages, key=lambda page: order.index(page.path) if page.path in order else len(order))


def unknown_commands(code):
    """Each `oxiward` command or flag in the code that the command line does not have."""
    for line in _COMMAND.findall(code):
        words = line.partition(" #")[0].split()
        with suppress(ValueError):  # a quotation that goes on past an operator
            words = shlex.split(line, comments=True)
        command, said = _root_command(), "oxiward"
        for word in words:
            inner = getattr(command, "commands", None)
            if re.match(r"--?[a-z]", word):
                flags = {
                    "--help",
                    *(flag for each in command.params for flag in each.opts + each.secondary_opts),
                }
                if word.partition("=")[0] not in flags:
                    yield f"{said} {word}"
            elif inner and word in inner:
                command, said = inner[word], f"{said} {word}"
            elif inner:
                if word.islower():
                    yield f"{said} {word}"
                break


@cache
def _root_command():
    return get_command(app)


def is_printed(line, output):
    """Whether a line of promised output is there. Spaces are collapsed, and an ellipsis matches anything."""
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("…"))
    return re.search(pattern, " ".join(output.split())) is not None
