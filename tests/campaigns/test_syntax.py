"""Campaign files as people write them: the clean file's result, or the line and the fix."""

import codecs

import pytest

from foldtrack import InputError, load_campaign
from foldtrack.campaigns.load import MAX_FILE_BYTES, parse_overrides

CLEAN = """\
# Pendel für das Labor – 20 °C
seed = 3

[plant]
model = "pendulum"
length = 0.35

[forcing]
frequency = 4.0

[rig]
samples_per_period = 32

[control]
law = "fourier"

[stability]
measure = true

[stop]
mean = [-4.3, -1.6]
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mes données" / "a b.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_campaign(path)

    return load


def test_the_clean_file_gives_its_values(load):
    campaign = load(CLEAN)
    assert (campaign.seed, campaign.plant["length"], campaign.forcing.frequency) == (3, 0.35, 4.0)
    assert (campaign.control.law, campaign.stop.mean) == ("fourier", (-4.3, -1.6))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(load, encoding, ending):
    assert load(CLEAN.replace("\n", ending).encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("[plant]", "[Plant]"),
        ("length", "LENGTH"),
        ('model = "pendulum"', 'Model = "Pendulum"\nactuation = "Torque"'),
        ('law = "fourier"', 'Law = " FOURIER "'),
        ("4.0", "4"),
        ("32", "32.0"),
        ("32", '"32"'),
        ("0.35", '"0.35"'),
        ("0.35", "'35e-2'"),
        ("true", '"True"'),
        ("-4.3", '"-4.3"'),
        ("[stop]", '[continuation]\nparameter = "Amplitude"\n[stop]'),
    ],
)
def test_other_spellings_change_nothing(load, clean, written):
    assert repr(load(CLEAN.replace(clean, written))) == repr(load(CLEAN))


@pytest.mark.parametrize(
    ("clean", "written", "line", "fix"),
    [
        ("0.35", "0,35", 6, "plant.length.*decimals with a point"),
        ("0.35", '"0,35"', 6, "plant.length.*decimals with a point"),
        ("-4.3, -1.6", "-4,3, -1,6", 21, "stop.mean.*decimals with a point"),
        ("0.35", "35 cm", 6, "plant.length.*number alone, converted to SI"),
        ("4.0", "4Hz", 9, "number alone"),
        ("4.0", '"4 Hz"', 9, "number alone"),
        ("0.35", ".35", 6, "digit on each side"),
        ("0.35", "7/20", 6, "nothing is calculated"),
        ("32", "1 024", 12, "between the thousands"),
        ("32", "032", 12, "leading zero"),
        ("-4.3", "−4.3", 21, "plain -"),
        ('"fourier"', "“fourier”", 15, "straight quotes"),
        ('"fourier"', "fourier", 15, "put text in quotes"),
        ('"fourier"', '"fourrier"', 15, "did you mean fourier"),
        ("true", "True", 18, "lower case"),
        ("seed = 3", "seed: 3", 2, "key = value"),
        ("seed = 3", "seed =", 2, "give a value"),
        ("seed = 3", "seed = 3;", 2, "mark at the end"),
        ("seed = 3", "seed\xa0= 3", 2, "invisible"),
        ("seed = 3", "% a MATLAB comment", 2, "starts with #"),
        ("[rig]", "[rig", 11, "name in brackets"),
        ("-1.6]", "-1.6\npoints = 3", 21, "stop.mean.*unclosed"),
        ("[rig]", '[rig]\nport = "\\\\.\\COM10"', 12, "rig.port.*single quotes"),
        ("[rig]", '[rig]\nport = "\\\\.\\\\COM10"', 12, "rig.port.*single quotes"),
        ("[rig]", '[rig]\ndriver = "C:\\temp\\rig.py:Rig"', 12, "rig.driver.*single quotes"),
        ("length = 0.35", "length = 0.35\nlength = 0.4", 7, "plant.length.*twice, also in line 6"),
        ("length = 0.35", "length = 0.35\nLength = 0.4", 7, "twice"),
        ("[stop]", "[rig]", 20, "rig is given twice, also in line 11"),
        ("[stop]", "[Rig]", 20, "twice"),
        ("length", "lenght", 6, "plant.lenght.*did you mean plant.length"),
        ("model", "modle", 5, "did you mean plant.model"),
        ("[control]", "[contrl]", 14, "did you mean control"),
        ("[stop]", "[stop]\nseed = 1", 21, "above the first table"),
        ("[forcing]\n", "", 8, "plant.frequency.*did you mean forcing.frequency"),
        ("[stop]", '[[faults]]\nkind = "drop"\n[[faults]]\nkind = "kik"\n[stop]', 23, "mean kick"),
        ("seed = 3", 'notes = """\n[rig]\n"""\nseed = -3', 5, "seed is -3"),
    ],
)
def test_a_slip_gets_its_line_and_its_fix(load, clean, written, line, fix):
    with pytest.raises(InputError, match=f"a b.toml, line {line}: .*{fix}"):
        load(CLEAN.replace(clean, written))


def test_a_windows_port_in_single_quotes_is_kept(load):
    assert load(CLEAN.replace("[rig]", "[rig]\nport = '\\\\.\\COM10'")).rig.port == r"\\.\COM10"


def test_a_code_page_is_not_guessed_for_a_value(load):
    with pytest.raises(InputError, match=r"line 1: .*save the file as UTF-8"):
        load(f'name = "# Маятник"\n{CLEAN}'.encode("cp1251", "replace"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "plant.model is missing"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\x00b", "not a text file"),
        (b"#" * (MAX_FILE_BYTES + 1), "over 1,000,000 bytes"),
        (b"seed = " + b"[" * 5000, "too deeply nested"),
        (b"seed = " + b"{a=" * 5000, "too deeply nested"),
        (b"a" + b".a" * 200_000 + b" = 1", "line 1 is too deeply nested; a key may have 16"),
        (b"# '\n[" + b'"\\"" . ' * 20_000 + b"a]", "line 2 is too deeply nested"),
        (b"x = {y = '#', " + b"'a'." * 20_000 + b"a = 1}", "too deeply nested"),
        (b"seed = " + b"9" * 5000, "too long"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_campaign_is_refused(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_and_brackets_in_text_are_no_nesting(load, quote):
    text = "[.{" * 40
    found = load(f"notes = {quote}{text}{quote}  # {text}\nplant.model = 'duffing'".encode())
    assert found.notes == text


def test_an_override_is_refused_if_it_is_too_deeply_nested():
    with pytest.raises(InputError, match="seed is"):
        load_campaign("duffing", parse_overrides(["seed={" + "a." * 60_000 + "a=1}"]))
