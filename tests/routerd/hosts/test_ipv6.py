import struct
from contextlib import suppress
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routerd.hosts.formats import ip, offloads
from routerd.hosts.formats.header import UDP, BadPacketError, IpHeader
from routerd.hosts.formats.offloads import Offload
from routerd.hosts.formats.udp import Udp, read_udp, udp_packet
from routerd.hosts.reassembly import Reassembler
from tests.routerd.hosts import plain

SOURCE, GROUP = "fd00::2", "ff0e::1234"
HEADER = IpHeader(plain.ip(SOURCE), plain.ip(GROUP), UDP)


@given(st.binary(max_size=300))
def test_a_datagram_has_the_bytes_that_the_rfcs_give_it(payload):
    built = ip.encode(udp_packet(HEADER, Udp(4000, 5001, payload)))
    assert built == plain.udp(SOURCE, GROUP, payload)
    assert read_udp(ip.decode(built + b"padding")) == (4000, 5001, payload)


@given(st.integers(0, 65_507), st.integers(1280, 65_000), st.integers(1280, 9000), st.randoms())
def test_fragments_of_fragments_come_together_in_any_order(size, first_mtu, second_mtu, rng):
    header = HEADER._replace(tos=0xB812345, options=rng.choice([b"", b"\1\4" + bytes(4)]))
    packet = udp_packet(header, Udp(1, 2, Random(size).randbytes(size)))
    pieces = map(ip.decode, ip.fragments(packet, first_mtu))
    encoded = [small for piece in pieces for small in ip.fragments(piece, second_mtu)]
    assert max(map(len, encoded)) <= min(first_mtu, second_mtu)
    rng.shuffle(encoded)
    reassembler = Reassembler(pytest.fail)
    *early, last = [reassembler.add(0, ip.decode(piece), 0) for piece in encoded]
    assert (last.header._replace(id=0), last.body, any(early)) == (header, packet.body, False)


@given(st.sampled_from([0, 17, 43, 44, 58]), st.binary(max_size=40))
def test_any_chain_of_extension_headers_is_refused_or_survives_forwarding(first, rest):
    with suppress(BadPacketError):
        packet = ip.decode(plain.packet(SOURCE, GROUP, first, rest))
        again = ip.decode(ip.encode(packet))
        assert (again.body, again.header.protocol) == (packet.body, packet.header.protocol)


def tcp(source, to, sequence, flags, payload, check=None):
    start = struct.pack("!HHIIBBH", 1, 2, sequence % 2**32, 9, 0x60, flags, 500)
    rest = bytes(2) + b"\1\1\1\1" + payload
    if check is None:
        pseudo = plain.pseudo_header(source, to, 24 + len(payload), 6)
        check = plain.checksum(pseudo + start + bytes(2) + rest) or 0xFFFF
    return start + check.to_bytes(2) + rest


@pytest.mark.parametrize("tunnel", [None, ("10.0.0.2", "10.9.9.9"), (SOURCE, "fd09::9")])
@pytest.mark.parametrize("ends", [("10.1.0.2", "10.1.0.3"), ("fd01::2", "fd01::3")])
def test_a_tcp_batch_is_cut_as_a_card_would_inside_a_tunnel_too(ends, tunnel):
    payload, first, vxlan = Random(0).randbytes(250), 2**32 - 150, bytes(range(22))
    batch = plain.packet(*ends, 6, tcp(*ends, first, 0x99, payload, check=1))
    wanted = [
        plain.packet(*ends, 6, tcp(*ends, first + at, flags, payload[at : at + 100]), id=7 + number)
        for number, (at, flags) in enumerate([(0, 0x90), (100, 0x10), (200, 0x19)])
    ]
    if tunnel:
        batch = plain.udp(*tunnel, vxlan + batch, check=1)
    cut = offloads.finish(ip.decode(batch), Offload(100, len(batch) - 274, 16))
    if tunnel:
        assert [read_udp(packet).payload for packet in cut] == [vxlan + each for each in wanted]
    else:
        assert list(map(ip.encode, cut)) == wanted
