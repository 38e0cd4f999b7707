"""The command of --on-finish, in sh and in cmd.exe."""

import sys

from foldtrack.cli.on_finish import for_cmd, run_in_shell


def test_one_spelling_works_in_this_systems_shell_and_a_value_is_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    facts = {"FOLDTRACK_STATUS": "finished", "FOLDTRACK_NAME": "a & echo b > ran"}
    assert run_in_shell("echo $FOLDTRACK_STATUS: ${FOLDTRACK_NAME}> said", facts) == 0
    assert (tmp_path / "said").read_text().strip() == "finished: a & echo b > ran"
    assert not (tmp_path / "ran").exists()
    native = "%FOLDTRACK_STATUS%" if sys.platform == "win32" else "$FOLDTRACK_STATUS"
    assert run_in_shell(f"echo {native}> said && exit 3", facts) == 3
    assert (tmp_path / "said").read_text().strip() == "finished"


def test_only_our_variables_are_respelt_for_cmd():
    command = "say $FOLDTRACK_DIR ${FOLDTRACK_DIR}s $FOLDTRACK_DIRS $HOME %PATH%"
    expected = "say !FOLDTRACK_DIR! !FOLDTRACK_DIR!s $FOLDTRACK_DIRS $HOME %PATH%"
    assert for_cmd(command, {"FOLDTRACK_DIR": ""}) == expected
