"""The page as a file."""

from pathlib import Path

from foldtrack.logs.replacing import replacing
from foldtrack.view.catalog import Catalog
from foldtrack.view.documents import Documents
from foldtrack.view.page import page


def write_page(catalog: Catalog, path: Path) -> None:
    documents = Documents(catalog, live=False)
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines(page((name, documents.get(name)) for name in documents.names()))
