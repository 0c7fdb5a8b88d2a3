"""The page as one document: live, it polls the API; as a report, it carries its data."""

import base64
import hashlib
import json
from importlib import resources
from string import Template
from typing import Any, NamedTuple


class Page(NamedTuple):
    html: str
    policy: str
    """Its Content-Security-Policy, which lets nothing run or load but its own parts."""


def asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def live_page() -> Page:
    return _assemble(["blocked.js", "live.js"], "'self'", "")


def report_page(data: dict[str, Any]) -> Page:
    # With no "<" in it, no id can end the element or open a comment.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return _assemble(["report.js"], "'none'", f'<script type="application/json">{text}</script>')


def _assemble(own: list[str], connections: str, data: str) -> Page:
    style = asset("page.css")
    scripts = [asset(name) for name in ("text.js", "drawings.js", "evidence.js", "view.js", *own)]
    policy = (
        f"default-src 'none'; script-src {' '.join(map(_digest, scripts))}; "
        f"style-src {_digest(style)}; img-src data:; connect-src {connections}; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    html = Template(asset("page.html")).substitute(
        policy=policy,
        style=f"<style>{style}</style>",
        scripts="\n".join([data, *(f"<script>{script}</script>" for script in scripts)]),
    )
    return Page(html, policy)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
