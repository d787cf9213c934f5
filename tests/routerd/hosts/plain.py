"""Packets built by the letter of the RFCs, with none of the code under test."""

import struct
from ipaddress import ip_address


def ip(text):
    return int(ip_address(text))


def checksum(data):
    """RFC 1071 §4.1, a word at a time."""
    data += b"\0" * (len(data) % 2)
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return ~total & 0xFFFF


def with_checksum(data, at):
    return data[:at] + checksum(data).to_bytes(2) + data[at + 2 :]


def packed(text):
    return ip_address(text).packed


def packet(source, to, protocol, body, ttl=64, id=7, flags=0):
    if ":" in to:
        start = struct.pack("!IHBB", 6 << 28, len(body), protocol, ttl)
        return start + packed(source) + packed(to) + body
    fields = 0x45, 0, 20 + len(body), id, flags, ttl, protocol, 0, ip(source), ip(to)
    return with_checksum(struct.pack("!BBHHHBBHII", *fields), 10) + body


def pseudo_header(source, to, length, protocol=17):
    if ":" in to:
        return packed(source) + packed(to) + struct.pack("!I3xB", length, protocol)
    return struct.pack("!IIxBH", ip(source), ip(to), protocol, length)


def udp(source, to, payload, ttl=64, check=None, port=5001, flags=0):
    length = 8 + len(payload)
    if check is None:
        blank = struct.pack("!HHHH", 4000, port, length, 0) + payload
        check = checksum(pseudo_header(source, to, length) + blank) or 0xFFFF
    body = struct.pack("!HHHH", 4000, port, length, check) + payload
    return packet(source, to, 17, body, ttl, flags=flags)


def has_good_checksums(data):
    """Of an unfragmented UDP packet that has no IP options."""
    pseudo = data[12:20] + struct.pack("!xBH", 17, len(data) - 20)
    return checksum(data[:20]) == 0 and data[26:28] != b"\0\0" and checksum(pseudo + data[20:]) == 0


def v3_report(*records):
    """Each record is a type, a group and its sources."""
    body = struct.pack("!BxHxxH", 0x22, 0, len(records))
    for kind, group, sources in records:
        body += struct.pack(
            f"!BxHI{len(sources)}I", kind, len(sources), ip(group), *map(ip, sources)
        )
    return with_checksum(body, 2)


def v2_message(kind, group, code=0):
    return with_checksum(struct.pack("!BBHI", kind, code, 0, ip(group)), 2)


def icmp(source, to, body, ttl=64):
    """An ICMP or ICMPv6 packet. Any checksum in `body` is replaced."""
    blank = body[:2] + bytes(2) + body[4:]
    if ":" not in to:
        return packet(source, to, 1, with_checksum(blank, 2), ttl)
    check = checksum(pseudo_header(source, to, len(blank), 58) + blank)
    return packet(source, to, 58, blank[:2] + check.to_bytes(2) + blank[4:], ttl)


def mld(source, to, body, ttl=1):
    """With the router alert option."""
    return packet(source, to, 0, b"\x3a\0\5\2\0\0\1\0" + icmp(source, to, body)[40:], ttl)


def mld_v2_report(*records):
    body = struct.pack("!B5xH", 143, len(records))
    for kind, group, sources in records:
        body += struct.pack("!BxH", kind, len(sources)) + b"".join(map(packed, [group, *sources]))
    return body


def mld_v1_message(kind, group, milliseconds=0):
    return struct.pack("!B3xH2x", kind, milliseconds) + packed(group)


def arp(operation, station, address, wanted):
    start = struct.pack("!HHBBH", 1, 0x0800, 6, 4, operation)
    return start + station + packed(address) + bytes(6) + packed(wanted)
