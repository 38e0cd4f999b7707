"""The page as a file, and figures for publication beside it."""

from collections.abc import Iterator
from pathlib import Path

from foldtrack.logs.replacing import replacing
from foldtrack.view.catalog import Catalog
from foldtrack.view.documents import Documents
from foldtrack.view.page import page


def write_page(catalog: Catalog, path: Path) -> None:
    documents = Documents(catalog, live=False)
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines(page((name, documents.get(name)) for name in documents.names()))


def write_figures(catalog: Catalog, beside: Path, form: str) -> Iterator[Path]:
    """Overlay the runs that can share a diagram. There is no title, as a paper has captions."""
    import matplotlib  # slow to load

    from foldtrack.view.figures import draw, save

    documents = Documents(catalog, live=False)
    for number, group in enumerate(catalog.groups(), 1):
        for name, panels in documents.plots(group).items():
            ending = f"-{number}" if number > 1 else ""
            path = beside.with_name(f"{beside.stem}-{name}{ending}.{form}")
            # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
            with matplotlib.rc_context({"pdf.fonttype": 42}):
                save(draw(panels), path)
            yield path
