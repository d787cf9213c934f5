from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routerd.hosts import reassembly
from routerd.hosts.formats import ip, offloads
from routerd.hosts.formats.header import MORE_FRAGMENTS, UDP, BadPacketError, IpHeader, IpPacket
from routerd.hosts.formats.udp import Udp, read_udp, udp_packet
from routerd.hosts.reassembly import Reassembler
from tests.routerd.hosts import plain

SOURCE, GROUP = "10.0.0.2", "239.1.1.1"
HEADER = IpHeader(plain.ip(SOURCE), plain.ip(GROUP), UDP, id=7)


def pieces_of(size, id=7, mtu=1500):
    packet = udp_packet(HEADER._replace(id=id), Udp(4000, 5001, Random(id).randbytes(size)))
    return packet, [ip.decode(piece) for piece in ip.fragments(packet, mtu)]


@given(st.binary(max_size=300))
def test_a_datagram_has_the_bytes_that_the_rfcs_give_it(payload):
    built = ip.encode(udp_packet(HEADER, Udp(4000, 5001, payload)))
    assert built == plain.udp(SOURCE, GROUP, payload)
    assert read_udp(ip.decode(built + b"padding")) == (4000, 5001, payload)


def test_a_checksum_that_comes_out_as_zero_is_sent_as_ones():
    payload = plain.udp(SOURCE, GROUP, b"\0\0")[26:28]
    assert udp_packet(HEADER, Udp(4000, 5001, payload)).body[6:8] == b"\xff\xff"


def test_every_truncation_and_every_flipped_bit_is_caught():
    good = plain.udp(SOURCE, GROUP, b"hello")
    flips = [(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)) for bit in range(8 * len(good))]
    for data in [*flips, *(good[:length] for length in range(len(good)))]:
        with pytest.raises(BadPacketError):
            offloads.finish(ip.decode(data))


def test_a_checksum_left_to_the_card_is_completed():
    partial = ~plain.checksum(plain.pseudo_header(SOURCE, GROUP, 13)) & 0xFFFF
    [packet] = offloads.finish(ip.decode(plain.udp(SOURCE, GROUP, b"hello", check=partial)))
    assert ip.encode(packet) == plain.udp(SOURCE, GROUP, b"hello")


def test_no_checksum_and_other_protocols_pass_untouched():
    for data in (plain.udp(SOURCE, GROUP, b"x", check=0), plain.packet(SOURCE, GROUP, 113, b"pgm")):
        assert list(map(ip.encode, offloads.finish(ip.decode(data)))) == [data]


@given(st.integers(0, 65_507), st.integers(576, 65_000), st.integers(576, 9000), st.randoms())
def test_fragments_of_fragments_come_together_in_any_order(size, first_mtu, second_mtu, rng):
    packet, pieces = pieces_of(size, mtu=first_mtu)
    encoded = [small for piece in pieces for small in ip.fragments(piece, second_mtu)]
    assert max(map(len, encoded)) <= min(first_mtu, second_mtu)
    rng.shuffle(encoded)
    reassembler = Reassembler(pytest.fail)
    *early, last = [reassembler.add(0, ip.decode(piece), 0) for piece in encoded]
    assert (last, any(early), reassembler.held_bytes) == (packet, False, 0)


def test_fragments_from_two_routers_do_not_mix_and_repeats_do_no_harm():
    packet, (first, second) = pieces_of(2000)
    reassembler = Reassembler(pytest.fail)
    assert [reassembler.add(*each, 0) for each in ((1, first), (1, first), (2, second))] == [
        None
    ] * 3
    assert reassembler.add(1, second, 0) == packet


def test_overlapping_fragments_are_a_loss():
    losses = []
    reassembler = Reassembler(lambda now: losses.append(1))
    reassembler.add(0, IpPacket(HEADER._replace(fragment=MORE_FRAGMENTS), bytes(16)), 0)
    assert reassembler.add(0, IpPacket(HEADER._replace(fragment=1), bytes(16)), 0) is None
    assert losses == [1]


def test_datagrams_that_never_complete_take_bounded_memory_and_are_counted():
    losses = []
    reassembler = Reassembler(lambda now: losses.append(1))
    for id in range(200):
        reassembler.add(0, pieces_of(65_507, id, mtu=64_000)[1][0], 0)
        assert reassembler.held_bytes <= reassembly.MAX_BYTES + 65_535
    reassembler.add(0, pieces_of(1)[0], reassembly.PATIENCE)
    assert (len(losses), reassembler.held_bytes) == (200, 0)
