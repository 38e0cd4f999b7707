import pytest

from foldtrack import InputError
from foldtrack.batch.plan import plan, queues


def test_every_combination_is_a_run_named_for_its_values():
    members = plan(["pendulum", "duffing"], {"seed": 5}, ["control.gain=2,-0.5"], seeds=2)
    assert len(members) == 8
    assert [member.name for member in members[2:5]] == [
        "pendulum_control.gain=-0.5_seed=5",
        "pendulum_control.gain=-0.5_seed=6",
        "duffing_control.gain=2_seed=5",
    ]
    campaign = members[3].campaign
    assert (campaign.control.gain, campaign.seed) == (-0.5, 6)


def test_commas_in_ranges_tables_and_quotes_do_not_split_a_value():
    faults = 'faults=[],[{kind="kick", size=1}]'
    members = plan(["pendulum"], {}, ["stop.mean=[-4, -1], unset", 'name="a,]b"', faults])
    assert [(m.campaign.stop.mean, m.campaign.name, len(m.campaign.faults)) for m in members] == [
        ((-4, -1), "a,]b", 0),
        ((-4, -1), "a,]b", 1),
        (None, "a,]b", 0),
        (None, "a,]b", 1),
    ]


def test_names_are_distinct_plain_file_names_whatever_the_values(tmp_path):
    values = ["../../x", "A", "a", "a", "é" * 200, "é" * 199, "c:\\*?"]
    names = [member.name for member in plan(["pendulum"], {}, [f"name={','.join(values)}"])]
    for name in names:
        (tmp_path / name.lower()).mkdir()
    assert len(list(tmp_path.iterdir())) == len(values)
    assert not set("".join(names)) & set("/\\:*?")


@pytest.mark.parametrize(
    ("overrides", "variations", "seeds", "cause"),
    [
        ({}, ["plant.length=0.3,-1"], None, "run pendulum_plant.length=-1: plant.length is -1"),
        ({}, ["control.gain"], None, "not KEY=VALUE"),
        ({}, ["control.gain=1,,2"], None, "empty value"),
        ({}, ["Seed=1,2"], 2, "Seed is varied twice"),
        ({}, ["control.gain=1,2"], 10**9, "2000000000 runs, and the limit is 1000"),
    ],
)
def test_a_bad_batch_is_refused(overrides, variations, seeds, cause):
    with pytest.raises(InputError, match=cause):
        plan(["pendulum"], overrides, variations, seeds)


def test_a_port_under_two_names_is_one_port(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty0")
    ports = ",".join(str(tmp_path / name) for name in ("tty0", "tty1", "by-id"))
    first, other, second = members = plan(["pendulum"], {}, [f"rig.port={ports}"])
    assert queues([*members, *plan(["duffing"], {})]) == [[first, second], [other]]
