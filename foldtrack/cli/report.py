"""foldtrack report"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Figures(StrEnum):
    PDF = "pdf"
    SVG = "svg"
    NONE = "none"


def command(
    directories: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Runs or batches, to overlay.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html",
            help="By default DIR/report.html; for several DIRs, comparison.html in the first.",
        ),
    ] = None,
    figures: Annotated[
        Figures,
        typer.Option(case_sensitive=False, help="The format of the figures beside the page."),
    ] = Figures.PDF,
) -> None:
    """Write runs as one self-contained HTML page, with figures for publication."""
    from foldtrack.cli.wording import plain
    from foldtrack.results.outputs import output_file
    from foldtrack.view.catalog import Catalog
    from foldtrack.view.report import write_figures, write_page

    catalog = Catalog(directories)
    name = "report.html" if len(catalog.roots) == 1 else "comparison.html"
    path = output_file(out, directories[0] / name)
    write_page(catalog, path)
    print(path)
    if figures is not Figures.NONE:
        for figure in write_figures(catalog, path, figures.value):
            print(figure)
    for problem in catalog.problems():
        print(f"foldtrack: warning: {plain(problem)}", file=sys.stderr)
