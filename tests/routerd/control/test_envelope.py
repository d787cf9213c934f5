"""A datagram opens only whole, with the secret, and at the receiver that it was made for."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routerd.control.envelope import (
    MAX_BODY_BYTES,
    EnvelopeHeader,
    Kind,
    RefusedDatagramError,
    Seal,
)

SEAL = Seal(b"the secret of one lab")
NUMBER = st.integers(0, 2**64 - 1)
HEADERS = st.builds(EnvelopeHeader, st.sampled_from(Kind), *[NUMBER] * 6, st.integers(0, 2**32 - 1))


@given(HEADERS, st.binary(max_size=MAX_BODY_BYTES), NUMBER)
def test_only_the_receiver_with_the_secret_opens_it(header, body, receiver):
    datagram = SEAL.wrap(header, body, receiver)
    assert SEAL.unwrap(datagram, receiver) == (header, body)
    for seal, reader in ((SEAL, receiver ^ 1), (Seal(b"the secret of another"), receiver)):
        with pytest.raises(RefusedDatagramError, match="forged"):
            seal.unwrap(datagram, reader)


def test_every_bit_and_every_length_matters():
    datagram = SEAL.wrap(EnvelopeHeader(Kind.END, 1, 2, 3, 4), b"body", 9)
    number, size = int.from_bytes(datagram), len(datagram)
    flipped = [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
    for spoilt in [*flipped, *(datagram[:length] for length in range(size)), datagram + b"\0"]:
        with pytest.raises(RefusedDatagramError):
            SEAL.unwrap(spoilt, 9)


def test_the_largest_datagram_fits_an_ethernet_frame_and_a_larger_one_is_refused():
    header = EnvelopeHeader(Kind.END, 1, 2, 3)
    assert len(SEAL.wrap(header, bytes(MAX_BODY_BYTES), 9)) + 20 + 8 <= 1500
    with pytest.raises(RefusedDatagramError, match="malformed"):
        SEAL.unwrap(SEAL.wrap(header, bytes(MAX_BODY_BYTES + 1), 9), 9)
