"""The page as one HTML file, with its styles, its scripts and any data inside."""

import base64
import hashlib
import re
from collections.abc import Iterable, Iterator
from importlib import resources
from string import Template

from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

# In the order in which they build on each other.
_SCRIPTS = ("basics.js", "charts.js", "panels.js", "main.js")
# Where Plotly's bundle starts its dozens of optional kinds of chart: `.register([a(),b(),...])`.
_OPTIONAL_CHARTS = re.compile(r"(?<=\.register\(\[)(?:[\w$]+\(\),){30,}[\w$]+\(\)(?=\]\))")
# The function that holds all of the bundle.
_WRAPPER = re.compile(r"(self : this, )(\(\) => \{\n.*\nreturn Plotly;\n\})(\)\);\s*\Z)", re.DOTALL)


def _static(name: str) -> str:
    return (resources.files("foldtrack.view") / "static" / name).read_text("utf-8")


def _plotly() -> bytes:
    """Plotly, made quick to start. A bundle of another layout stays as it is, and works."""
    # The page draws only scatter charts, which are built in.
    script = _OPTIONAL_CHARTS.sub("", get_plotlyjs())
    # In parentheses, a function is compiled at first sight, and not parsed again at its call.
    return _WRAPPER.sub(r"\1(\2)\3", script, count=1).encode()


def _allowance(script: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"


def page(documents: Iterable[tuple[str, bytes]] = ()) -> Iterator[bytes]:
    """The file, piece by piece. Without documents, the page asks its server for them."""
    script = "\n".join(['"use strict";', *map(_static, _SCRIPTS)]).encode()
    # The browser itself then refuses any script that ours did not load, and every other host.
    policy = (
        f"default-src 'none'; script-src {_allowance(script)} blob:; "
        "style-src 'unsafe-inline'; img-src data: blob:; connect-src 'self'; base-uri 'none'"
    )
    html = Template(_static("page.html")).substitute(policy=policy, style=_static("page.css"))
    head, end, tail = html.encode().rpartition(b"</body>")
    yield head
    yield b'<script type="text/plain" id="plotly">%b</script>\n' % _plotly()
    yield b"<script>%b</script>\n" % script
    for name, body in documents:
        # With no "<" in it, no text can end the element.
        safe = body.replace(b"<", rb"\u003c")
        yield b'<script type="application/json" id="%b">%b</script>\n' % (name.encode(), safe)
    yield end + tail
