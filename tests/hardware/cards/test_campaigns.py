"""What a campaign for a ready card may leave out, and what it may not."""

import pytest

from foldtrack import InputError, load_campaign
from tests import support
from tests.hardware.cards import spring
from tests.hardware.cards.test_audio import CARD


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "card.toml").write_text(CARD + spring.RESPONSE)
    return path


@pytest.mark.parametrize(
    ("keys", "block", "latency"),
    [
        ({}, 256, 1280),
        ({"rig.latency": 1000}, 200, 1000),
        ({"rig.block": 800}, 800, 2400),
        ({"rig.block": 64, "rig.latency": 128}, 64, 128),
        ({"limits.frequency": [8, 300], "stop.parameter": [9, 250]}, 128, 640),
    ],
)
def test_the_queue_is_chosen_unless_it_is_given(keys, block, latency, path):
    campaign = load_campaign(path, keys)
    assert (campaign.rig.block, campaign.rig.latency) == (block, latency)
    assert load_campaign(campaign) == campaign


def test_the_resolution_is_that_of_24_bits_unless_it_is_given(path):
    assert load_campaign(path, {"response.sensitivity": -0.1}).rig.resolution == 10 / 2**23
    assert load_campaign(path, {"rig.resolution": 0.01}).rig.resolution == 0.01


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"rig.port": "audio://"}, "add the name of a card"),
        ({"rig.sample_rate": None}, "rig.sample_rate is missing.*48000"),
        ({"rig.loop": "device"}, "no controller of its own"),
        ({"rig.block": 100, "rig.latency": 150}, "needs two blocks"),
        ({"drive.source": ""}, "drive.source is missing"),
        ({"response.source": "0"}, 'response.source is "0"; name one channel'),
        ({"response.sensitivity": 0}, "response.sensitivity is 0"),
        ({"channels.force.unit": "N"}, "channels.force.source is missing"),
        ({"channels.force.source": "2"}, "which another signal has"),
        ({"response.iepe": True}, "cannot supply a sensor"),
        ({"rig.port": "NIDAQ://Dev1", "response.source": "ai0:3"}, 'such as "Mod1/ai0"'),
    ],
)
def test_a_slip_is_named(keys, complaint, path):
    with pytest.raises(InputError, match=complaint):
        load_campaign(path, keys)


@pytest.mark.parametrize(
    ("port", "source"), [("audio://Scarlett 2i2, ALSA", "2"), ("nidaq://cDAQ1", "Mod1/ai1")]
)
def test_init_writes_a_short_campaign(port, source, tmp_path):
    settings = f'channels.force={{source="{source}"}}', "response.unit=µm"
    printed = support.cli(
        "init", port, "--set", settings[0], "--set", settings[1], encoding="utf-8"
    )
    (tmp_path / "my.toml").write_text(printed.stdout, "utf-8")
    campaign = load_campaign(tmp_path / "my.toml")
    assert (campaign.rig.port, campaign.response.unit) == (port, "µm")
    assert campaign.channels["force"].source == source
    assert len(printed.stdout.splitlines()) < 20
