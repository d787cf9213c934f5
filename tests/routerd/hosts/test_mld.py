from contextlib import suppress
from ipaddress import IPv6Address

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routerd.hosts.formats import ip, mld
from routerd.hosts.formats.header import BadPacketError
from routerd.hosts.formats.membership import GroupRecord, MembershipQuery, RecordType
from tests.routerd.hosts import plain

ROUTER, HOST, GROUP = "fe80::1", "fe80::9", "ff0e::1234"
ADDRESSES = st.integers(0, 2**128 - 1).map(lambda number: str(IPv6Address(number)))
RECORDS = st.tuples(st.integers(0, 8), ADDRESSES, st.lists(ADDRESSES, max_size=3))


def decode(body, source=HOST, ttl=1):
    return mld.decode(ip.decode(plain.mld(source, "ff02::16", body, ttl)))


def test_a_general_query_has_the_bytes_of_rfc_3810():
    [packet] = mld.query_packets(MembershipQuery(0, (), 10, False, 2, 125), plain.ip(ROUTER))
    body = plain.mld_v1_message(130, "::", 10_000) + bytes([2, 125, 0, 0])
    assert ip.encode(packet) == plain.mld(ROUTER, "ff02::1", body)


def test_version_1_is_written_and_read():
    query, none = MembershipQuery(plain.ip(GROUP), (), 1, version=2), frozenset()
    [packet] = mld.query_packets(query, plain.ip(ROUTER))
    assert ip.encode(packet) == plain.mld(ROUTER, GROUP, plain.mld_v1_message(130, GROUP, 1000))
    assert [decode(plain.mld_v1_message(kind, GROUP, 1000)) for kind in (130, 131, 132)] == [
        query,
        [GroupRecord(RecordType.IS_EXCLUDE, plain.ip(GROUP), none, 2)],
        [GroupRecord(RecordType.TO_INCLUDE, plain.ip(GROUP), none)],
    ]


@given(st.integers(100, 3_174_400), st.integers(0, 200), st.booleans())
def test_a_query_comes_back_in_packets_of_the_least_mtu(milliseconds, sources, suppress):
    asked = MembershipQuery(plain.ip(GROUP), tuple(range(sources)), milliseconds / 1000, suppress)
    packets = [ip.encode(packet) for packet in mld.query_packets(asked, plain.ip(ROUTER))]
    queries = [mld.decode(ip.decode(packet)) for packet in packets]
    assert max(map(len, packets)) <= 1280
    assert tuple(source for query in queries for source in query.sources) == asked.sources
    code = int.from_bytes(packets[0][52:54])  # §5.1.3
    meant = code if code < 32_768 else (code & 0xFFF | 0x1000) << (code >> 12 & 7) + 3
    assert milliseconds * 4095 / 4096 <= meant <= milliseconds
    assert {(query.response_time, query.suppress) for query in queries} == {
        (meant / 1000, suppress)
    }


@given(st.lists(RECORDS, max_size=4), st.integers(1))
def test_a_report_is_read_whole_or_refused_whole(records, cut):
    report = plain.mld_v2_report(*records)
    assert decode(report) == [
        (kind, plain.ip(group), set(map(plain.ip, sources)), 3)
        for kind, group, sources in records
        if 1 <= kind <= 6
    ]
    with pytest.raises(BadPacketError, match="malformed"):
        decode(report[: 4 + cut % (len(report) - 4)])


@pytest.mark.parametrize("fields", [{"ttl": 2}, {"source": "fd00::9"}])
def test_a_report_that_may_come_from_another_link_is_refused(fields):
    with pytest.raises(BadPacketError, match="off_link"):
        decode(plain.mld_v2_report((4, GROUP, [])), **fields)


def test_every_flipped_bit_of_the_message_and_its_addresses_is_caught():
    good = plain.mld(HOST, "ff02::16", plain.mld_v2_report((4, GROUP, [])))
    for at in [*range(8, 40), *range(48, len(good))]:
        for bit in range(8):
            with pytest.raises(BadPacketError):
                mld.decode(ip.decode(good[:at] + bytes([good[at] ^ 1 << bit]) + good[at + 1 :]))


@given(st.sampled_from(sorted(mld.TYPES)), st.binary(min_size=3, max_size=80))
def test_noise_is_decoded_or_refused(kind, rest):
    with suppress(BadPacketError):
        assert isinstance(decode(bytes([kind]) + rest), MembershipQuery) == (kind == 130)
