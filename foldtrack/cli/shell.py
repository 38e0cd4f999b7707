"""Running the user's own command in this system's shell."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping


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
