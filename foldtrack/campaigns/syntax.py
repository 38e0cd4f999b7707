"""From the bytes of a campaign file to its tables, or to the line at fault and its fix."""

import codecs
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from foldtrack.protocols.errors import InputError

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=,#]+)\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(r"([^=#\[\]{}]+)=(.*)")
_LONG_STRING = re.compile(r"""#[^\n]*|("{3}|'{3}).*?\1|"[^"\n]*"|'[^'\n]*'""", re.DOTALL)
#: The most parts in a dotted key, and levels of brackets in a value.
DEEPEST = 16
# A comment, a string of any of the four kinds, or a mark. A string left open runs as far as it can.
_NESTING = re.compile(
    r"""#[^\n]*|"{3}(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*'?|[][{}=,.\n]""",
    re.DOTALL,
)

# Patterns in a value that TOML or the schema has refused, and what to do about each.
_NUMBER_SLIPS = {
    r"[−–—]": "write the minus sign as a plain -",
    r"^[+-]?\d[\d.]*,\d": "write decimals with a point, and nothing between the thousands",
    r"^[+-]?\d+[ '’]\d{3}\b": "write nothing between the thousands",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "write a digit on each side of the point, as in 0.5 and 3.0",
    r"(?<![\w.+-])[+-]?0\d": "leave out the leading zero",
    r"^[+-]?[\d.]+\s*[-+*/^×]\s*[\d.]": "write the result, as nothing is calculated",
    r"(?<![\w.])[\d.]+(e[+-]?\d+)?\s*(?!e[+-]?\d)([^\W\d_]|[%°])": (
        "write the number alone, converted to SI units or Hz"
    ),
}
_LINE_SLIPS = {
    r"[“”„‘’«»]": 'use straight quotes, as in "text"',
    r"[^\S \t]|[\u200b-\u200f\ufeff]": "it holds an invisible character; type the line again",
    r'"[^"]*\\': "a backslash in \"...\" starts an escape, so use 'single quotes'",
    r"^\s*(;|//|%)|\s(;|//)\s": "a comment starts with #",
    r"^\s*\[": "a table starts with its name in brackets, as in [control], on a line of its own",
    r"^[^=]*$": "write key = value",
    r"=\s*$": "give a value, or remove the line",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*$": "write true or false, in lower case",
    r"^\s*\w+ +\w+[\w ]*=": "join the words of a key with _",
    r"=\s*([^\W\d]|[/\\])": "put text in quotes",
    r"[;,]\s*$": "remove the mark at the end of the line",
}


def number_advice(text: str) -> str:
    """How to mend something that was meant as a number; empty if there is no telling."""
    return _advice(_NUMBER_SLIPS, text)


def _advice(slips: dict[str, str], text: str) -> str:
    start = text[:200].strip(" \t")
    return next((fix for slip, fix in slips.items() if re.search(slip, start)), "")


def decode(data: bytes, label: str) -> str:
    """The text of a file in any Unicode encoding, or with comments in any 8-bit code page."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{label} is not a text file; a campaign is TOML, as from `foldtrack init`"
        )
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff"))
    # Bytes that are not UTF-8 could be of any code page, so only a comment may hold them.
    for number, line in enumerate(_without(text, "#").split("\n"), 1):
        if re.search("[\udc80-\udcff]", line):
            guess = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
            advice = "; use straight quotes" if re.search("[“”„‘’]", guess) else ""
            raise InputError(
                f"{label}, line {number}: cannot tell the encoding of `{_excerpt(guess)}`; "
                f"save the file as UTF-8{advice}"
            )
    return text


def _without(text: str, *openings: str) -> str:
    """The text less the comments or strings that open so, with every line in its place."""

    def blank(found: re.Match[str]) -> str:
        return "\n" * found[0].count("\n") if found[0].startswith(openings) else found[0]

    return _LONG_STRING.sub(blank, text)


def _excerpt(line: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in line.strip(" \t")[:80])


def require_shallow(text: str, label: str) -> None:
    """The parser's time and memory grow with the square of a key's parts."""
    depth = dots = 0
    for mark in _NESTING.finditer(text):
        sign = mark[0][0]
        depth = max(depth + (sign in "[{") - (sign in "]}"), 0)
        dots = 0 if sign in "[]{}=,\n" else dots + (sign == ".")
        if max(depth, dots + 1) > DEEPEST:
            line = text.count("\n", 0, mark.start()) + 1
            raise InputError(
                f"{label}, line {line} is too deeply nested; a key may have {DEEPEST} dotted "
                "parts, and a value as many levels of brackets"
            )


def parse(text: str, label: str) -> dict[str, Any]:
    require_shallow(text, label)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_diagnosis(text, label, str(error))) from None
    except ValueError:
        raise InputError(f"{label} holds a number that is too long") from None


def _diagnosis(text: str, label: str, complaint: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", complaint)
    cause = complaint[: place.start() if place else None][:100].lower()
    keys = dict(_keys_by_line(text))
    number = int(place[1]) if place and place[1] else max(keys, default=1)
    if "unclosed array" in cause:
        number = max((line for line in keys if line <= number), default=number)
        if "= [" not in " ".join(text.split("\n")[number - 1].replace("=", " = ").split()):
            number = max((line for line in keys if line < number), default=number)
    key, where = keys.get(number), f"{label}, line {number}"
    earlier = [line for line, other in keys.items() if other == key and line < number]
    if earlier and cause.startswith("cannot"):
        return f"{where}: {key} is given twice, also in line {earlier[0]}; keep one"
    line = _without(text, "#").split("\n")[number - 1]
    value = line.partition("=")[2].strip()
    advice = number_advice(value) if re.match(r"[-−–—+.\d\[]", value) else ""
    advice = advice or _advice(_LINE_SLIPS, line) or cause
    return (
        f"{where}: cannot read {f'{key} in ' if value and key else ''}`{_excerpt(line)}`; {advice}"
    )


def key_lines(text: str) -> dict[str, int]:
    """The line of each table and key, by its dotted name in lower case."""
    return {key: number for number, key in _keys_by_line(text)}


def _keys_by_line(text: str) -> Iterator[tuple[int, str]]:
    table = ""
    seen: Counter[str] = Counter()
    for number, line in enumerate(_without(text, "#", '"""', "'''").split("\n"), 1):
        if header := _HEADER.match(line):
            table = _plain(header[2])
            if header[1] == "[[":
                seen[table] += 1
                table += f"[{seen[table]}]"
            yield number, table
        elif assignment := _ASSIGNMENT.match(line):
            yield number, f"{table}.{_plain(assignment[1])}".removeprefix(".")


def _plain(key: str) -> str:
    return _excerpt(re.sub(r"""[\s"']""", "", key)).lower()
