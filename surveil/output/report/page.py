"""Filling a template. Everything that goes in is escaped."""

from functools import cache
from pathlib import Path

import jinja2

from surveil.output.report import listings


def write_page(template: str, path: Path, **content: object) -> None:
    page = _environment().get_template(template).render(content)
    path.write_text(page, encoding="utf-8", errors="replace")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("surveil.output.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "count": lambda count: listings.count_cell(count).text,
        "number": listings.number,
        "ratio": listings.ratio,
    }
    return environment
