"""The octets of a message as people paste it: hex, a hex dump, or base64."""

import ast
import base64
import re

# A member of JSON or YAML. No hex digit or offset of a dump is taken for a bare key.
_MEMBER = re.compile(
    r'\{\s*"\w+"\s*:\s*("[^"]*")\s*\}|(?:"[\w.-]+"\s*|[g-zG-Z][\w -]+):\s*(.+)', re.DOTALL
)
# As Go and Python print octets. Some number has one digit or three, where hex would have two.
_DECIMAL_LIST = re.compile(
    r"(?=.*\b(?:[0-9]|[0-9]{3})\b)\[\s*[0-9]{1,3}(?:[\s,]+[0-9]{1,3})+[\s,]*\]", re.DOTALL
)
_PYTHON_BYTES = re.compile(r"""b(['"])(?:\\x[0-9a-f]{2}|\\[\\'tnr]|(?!\1|\\)[ -~])+\1""")
_QUOTED = re.compile("b?[\"'`\u201c\u2018]+(.*?)[\"'`\u201d\u2019]+[,;]?", re.DOTALL)
_FENCED = re.compile(r"```[a-z]*\r?\n(.*)```", re.DOTALL)
_INVISIBLE = re.compile("[\ufeff\u200b]")
_HEX_SEPARATORS = re.compile(r"""[\s:,;.\-"'{}\[\]]+""")
# An offset ends in 0. So may the first group of hex that is written in groups of four digits.
_GROUPED_HEX = re.compile(r"(?i)(0x)?7e00 |(?!0000)[0-9a-f]{4} [0-9a-f]{4}\b")
_DUMP_START = re.compile(r"(?i)(0x)?0*[0-9a-f]{3}0:?[ \t]+[0-9a-f]{2}")
_DUMP_LINE = re.compile(r"(?i)(?:0x)?([0-9a-f]{4,8}):?(?:\s+(.*))?")
_DUMP_WIDTH = 16
_SURELY_HEX = re.compile("[0-9a-fA-F]{32,}")


def tidy(text: str) -> str:
    """Remove invisible characters, and a Markdown fence around the whole."""
    text = _INVISIBLE.sub("", text).strip()
    return fenced[1].strip() if (fenced := _FENCED.fullmatch(text)) else text


def read_pasted(text: str) -> bytes:
    """Raises ValueError with one line that says what is wrong."""
    text = tidy(text)
    if member := _MEMBER.fullmatch(text):
        text = member[1] or member[2]
    if _DECIMAL_LIST.fullmatch(text):
        return _from_decimal(text)
    if _PYTHON_BYTES.fullmatch(text) and "\\x0" in text:  # Every framing has such an escape.
        return bytes(ast.literal_eval(text))
    if quoted := _QUOTED.fullmatch(text):
        text = quoted[1].strip()
    if not text:
        raise ValueError("there is no message; give it as hex or base64")
    if _DUMP_START.match(text) and not _GROUPED_HEX.match(text):
        return _from_dump(text)
    # The message type is 01 to 06, so the third character is 0 in hex and never 0 in base64.
    words = [word for word in _HEX_SEPARATORS.split(text.replace("\\x", " 0x")) if word]
    digits = "".join(map(_without_prefix, words))
    octets = _from_base64(text)
    if octets and len(octets) > 1 and 1 <= octets[1] <= 6 and not _SURELY_HEX.fullmatch(digits):
        return octets
    if wrong := re.search("[^0-9a-fA-F]", digits):
        # In base64, EF_URSP starts with g, and URSP rules start with A.
        if octets and (digits[2:3] != "0" or digits[0] in "gA"):
            return octets
        raise ValueError(
            f"this is neither base64 nor hex: {wrong[0]!a} comes after {wrong.start()} hex digits"
        )
    if len(digits) % 2:
        raise ValueError(f"hex needs two digits for each octet, and here are {len(digits)} digits")
    return bytes.fromhex(digits)


def _without_prefix(word: str) -> str:
    return word[2:].rjust(2, "0") if word[:2] in ("0x", "0X") and word[2:] else word


def _from_decimal(text: str) -> bytes:
    numbers = [int(number) for number in re.findall("[0-9]+", text)]
    if max(numbers) > 0xFF:
        raise ValueError(f"this list of decimal octets holds {max(numbers)}")
    return bytes(numbers)


def _from_base64(text: str) -> bytes | None:
    # Some JSON writers escape / and =.
    plain = re.sub(r"""[\s"']|\\n|\\u003[dD]""", "", text).replace("\\/", "/").rstrip("=")
    try:
        return base64.b64decode(plain + "=" * (-len(plain) % 4), altchars="-_", validate=True)
    except ValueError:
        return None


def _from_dump(text: str) -> bytes:
    """As from Wireshark, tcpdump, xxd and hexdump -C: an offset, the octets, and perhaps text."""
    octets = bytearray()
    first = None
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip():
            continue
        written = _DUMP_LINE.fullmatch(line.strip())
        if not written:
            raise ValueError(f"line {number} of the hex dump does not start with an offset")
        offset = int(written[1], 16)
        first = offset if first is None else first
        if offset != first + len(octets):
            raise ValueError(
                f"line {number} of the hex dump has the offset {offset:04x},"
                f" but the lines before it end at {first + len(octets):04x}"
            )
        octets += _dumped_octets(written[2] or "", number)
    return bytes(octets)


def _dumped_octets(line: str, number: int) -> bytes:
    # Single octets may have a wider gap in the middle of the line. Pairs of them never do.
    gap = r"\s{2,}" if re.match(r"\w{4}", line) else r"\s{3,}|\t|\s\|"
    octets = b""
    for column in re.split(gap, line)[0].split("  "):
        if len(octets) >= _DUMP_WIDTH:
            break
        try:
            octets += bytes.fromhex(column)
        except ValueError:
            raise ValueError(
                f"line {number} of the hex dump has an octet that is not hex"
            ) from None
    return octets
