"""As much of remote write, which is Snappy around protobuf, as it takes to fill Prometheus and to audit a ruler."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Mapping


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while True:
        byte, at = data[at], at + 1
        number |= (byte & 127) << shift
        if byte < 128:
            return number, at
        shift += 7


def _decompress(block: bytes) -> bytes:
    size, at = _read_varint(block, 0)
    out, end = bytearray(), len(block)
    while at < end:
        tag = block[at]
        kind, length = tag & 3, (tag >> 2) + 1
        at += 1
        if kind == 0:
            if length > 60:
                width = length - 60
                length, at = int.from_bytes(block[at : at + width], "little") + 1, at + width
            out += block[at : at + length]
            at += length
            continue
        if kind == 1:
            length, back, at = (tag >> 2 & 7) + 4, tag >> 5 << 8 | block[at], at + 1
        elif kind == 2:
            back, at = block[at] | block[at + 1] << 8, at + 2
        else:
            back, at = int.from_bytes(block[at : at + 4], "little"), at + 4
        # A copy that is longer than its distance repeats itself.
        out += out[-back : length - back] if length < back else (out[-back:] * (length // back + 1))[:length]
    if len(out) != size:
        raise ValueError(f"a Snappy block gave {len(out)} bytes and promised {size}")
    return bytes(out)


def series_in(request: bytes) -> Iterator[bytes]:
    """Each series of a request, with its sample, still as protobuf."""
    message, at = _decompress(request), 0
    while at < len(message):
        length, start = _read_varint(message, at + 1)
        if message[at] == 0x0A:
            yield message[start : start + length]
        at = start + length


def _varint(number: int) -> bytes:
    septets = [number >> shift & 127 for shift in range(0, max(number.bit_length(), 1), 7)]
    return bytes([septet | 128 for septet in septets[:-1]] + septets[-1:])


def _nested(key: bytes, *parts: bytes) -> bytes:
    content = b"".join(parts)
    return key + _varint(len(content)) + content


def request_of(series: Iterable[tuple[Mapping[str, str], float]], milliseconds: int) -> bytes:
    """A request with one sample for each series."""
    first, second, timestamp = b"\x0a", b"\x12", b"\x10" + _varint(milliseconds)
    message = bytearray()
    for labels, value in series:
        pairs = (
            _nested(first, _nested(first, name.encode()), _nested(second, text.encode()))
            for name, text in sorted(labels.items())
        )
        message += _nested(first, *pairs, _nested(second, b"\x09", struct.pack("<d", value), timestamp))
    return _varint(len(message)) + b"\xfc" + (len(message) - 1).to_bytes(4, "little") + message
