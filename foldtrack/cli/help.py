"""The commands by job, as `foldtrack --help` lists them."""

from typing import Any

from typer.core import TyperGroup

SECTIONS = {
    "Run an experiment": ("run", "init", "batch", "tune"),
    "Look after a run": ("status", "pause", "stop", "resume"),
    "See and share results": ("watch", "report", "export", "import", "replay"),
    "Work with a model": ("reference", "chart"),
    "Connect a rig": ("ports", "check", "emulate"),
}
COMMANDS = tuple(name for names in SECTIONS.values() for name in names)


class SectionedGroup(TyperGroup):
    """Each command has its whole summary, wrapped where the terminal is narrow."""

    # Some releases of typer take these arguments' types from click, and others have their own.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for heading, names in SECTIONS.items():
            summaries = ((self.commands[name].help or "").split("\n\n")[0] for name in names)
            rows = zip((name.ljust(width) for name in names), summaries, strict=True)
            with formatter.section(heading):
                formatter.write_dl(list(rows))
