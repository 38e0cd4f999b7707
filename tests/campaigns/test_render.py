import tomllib

import pytest
from msgspec.structs import replace

from foldtrack import load_campaign
from foldtrack.campaigns.load import preset_names
from foldtrack.campaigns.render import render_campaign
from foldtrack.campaigns.schema import dotted_keys

AWKWARD = {
    "name": 'a "b" \\theta # ω 🙂',
    "notes": "one\r\n[rig]\n\x00\x7f\u2028'''\"\"\"",
    "seed": 2**63 - 1,
    "limits.command": None,
    "start.gain": None,
    "plant.damping": 0.1 + 0.2,
    "faults": [{"kind": "kick", "size": 3}, {"kind": "drift", "constant": "Length", "duration": 2}],
}


@pytest.mark.parametrize(
    ("preset", "changes"), [*((name, {}) for name in preset_names()), ("pendulum", AWKWARD)]
)
def test_a_rendered_campaign_loads_to_itself(tmp_path, preset, changes):
    campaign = load_campaign(preset, changes)
    (tmp_path / "campaign.toml").write_text(render_campaign(campaign), encoding="utf-8")
    assert load_campaign(tmp_path / "campaign.toml") == campaign


def test_every_key_is_written_with_its_comment():
    text = render_campaign(load_campaign("beam", {"rig.port": "helic://rig", "channels.x": {}}))
    tables = tomllib.loads(text)
    tables["channels.NAME"] = tables["channels"]["x"]
    for name, key in dotted_keys():
        table, _, leaf = name.rpartition(".")
        if table != "modes":  # which only a fitted model has
            assert table == "faults" or leaf in (tables[table] if table else tables)
            assert f"# {key.description}" in text


def test_rendering_runs_no_plant():
    campaign = replace(load_campaign("duffing"), plant={"model": "/absent.py:Beam", "ω": 1.0})
    assert tomllib.loads(render_campaign(campaign))["plant"] == campaign.plant
