"""The user's command of `--on-finish`, run in this system's shell."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping

from foldtrack.batch.progress import folds_in
from foldtrack.results.tables import Row
from foldtrack.wiring.execution import Execution


def notify(command: str | None, execution: Execution, summary: Row) -> None:
    """The facts go through the environment, so no text of the run is ever part of a command."""
    if not command:
        return
    folds = folds_in(summary)
    facts = {key: summary.get(key, "") for key in ("status", "reason", "points", "periods")}
    facts |= {"name": execution.campaign.name, "dir": execution.directory.resolve()}
    facts["folds"] = " ".join(str(fold[summary["parameter"]]) for fold in folds[-100:])
    variables = {f"FOLDTRACK_{k.upper()}": str(v).replace("\0", "") for k, v in facts.items()}
    status = run_in_shell(command, variables)
    if status:
        print(f"foldtrack: the --on-finish command exited with {status}", file=sys.stderr)


def run_in_shell(command: str, variables: Mapping[str, str]) -> int:
    """`$NAME` stands for one of the variables on every system. Returns the exit status."""
    environment = {**os.environ, **variables}
    if sys.platform == "win32" and (delayed := for_cmd(command, variables)) != command:
        shell = os.environ.get("COMSPEC", "cmd.exe")
        return subprocess.call(f'"{shell}" /v:on /s /c "{delayed}"', env=environment)
    return subprocess.call(command, shell=True, env=environment)


def for_cmd(command: str, variables: Mapping[str, str]) -> str:
    """With `!NAME!`, which cmd.exe expands after it has parsed the line, unlike `%NAME%`."""
    names = "|".join(variables)
    return re.sub(rf"\$(?:({names})\b|\{{({names})\}})", lambda m: f"!{m[1] or m[2]}!", command)
