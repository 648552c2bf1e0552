"""The templates of the pages, and writing a page so that no reader sees a part of it."""

import base64
import uuid
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from ..errors import RunError

_ENVIRONMENT = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_ENVIRONMENT.filters["data_url"] = lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}"


def template(name: str) -> Template:
    return _ENVIRONMENT.get_template(name)


def replace_file(path: Path, content: bytes) -> Path:
    """A reader sees the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror}. The results are safe in the store: "
            "make room or choose a folder that you may write to, and report again."
        ) from error
    return path
