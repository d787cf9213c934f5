import errno
import os
import runpy
import select
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from routerd.data.counters import no_drops
from routerd.data.udp import BatchSocket
from tests.prerequisites import need, need_root, need_tool

ROOT = Path(__file__).parents[3]
SOURCE = ROOT / "routerd/data/udp.py"
SO_NO_CHECK = 11


class Refusing:
    """A socket that refuses batches of packets above some size, as a narrow path does."""

    def __init__(self, real, code, above):
        self.real, self.code, self.above, self.batches = real, code, above, []

    def sendmsg(self, buffers, notes, flags, address):
        size = int.from_bytes(notes[0][2], sys.byteorder)
        self.batches.append(size)
        if size > self.above:
            raise OSError(self.code, os.strerror(self.code))
        return self.real.sendmsg(buffers, notes, flags, address)

    def __getattr__(self, name):
        return getattr(self.real, name)


@pytest.fixture
def make():
    made = []

    def make(host="127.0.0.1", **refusal):
        """Only the plain Python can be refused: the compiled loop calls no method of a socket."""
        drops = no_drops()
        kind = runpy.run_path(str(SOURCE))["BatchSocket"] if refusal else BatchSocket
        made.append(kind(host, 0, drops))
        if refusal:
            made[-1].socket = Refusing(made[-1].socket, **refusal)
        return made[-1], drops

    yield make
    for batch_socket in made:
        batch_socket.socket.close()


@pytest.fixture
def linux():
    need(sys.platform == "linux", "UDP batching needs Linux")


def send(sender, data, size, port, path=None):
    path = path or sender.path_to(("127.0.0.1", port))
    return sender.send(memoryview(data), 0, len(data), size, path)


def exchange(sender, receiver, count, size, path=None):
    """Check that a batch arrives intact, and return the reads that it took."""
    packets = [n.to_bytes(size) for n in range(count)]
    assert send(sender, b"".join(packets), size, receiver.port, path) == count * size
    got, reads = [], 0
    while len(got) < count:
        assert select.select([receiver.socket], [], [], 30)[0]
        length, each, _ = receiver.receive()
        got += [bytes(receiver.buffer[at : at + each]) for at in range(0, length, each)]
        reads += 1
    assert got == packets
    return reads


@pytest.mark.parametrize(("count", "size", "reads"), [(40, 1536, 1), (130, 36, 3), (2, 65_507, 2)])
def test_packets_travel_in_as_few_batches_as_the_kernel_allows(linux, make, count, size, reads):
    assert exchange(make()[0], make()[0], count, size) == reads


@pytest.mark.parametrize("code", [errno.EMSGSIZE, errno.EINVAL, errno.EIO])
def test_a_refusal_is_remembered_by_neighbour_and_size(linux, make, code):
    (sender, drops), (near, _), (other, _) = make(code=code, above=1472), make(), make()
    path = sender.path_to(("127.0.0.1", near.port))
    assert [exchange(sender, near, 5, size, path) for size in (1536, 1536, 2000, 100)] == [
        5,
        5,
        5,
        1,
    ]
    exchange(sender, other, 5, 1536)
    assert sender.socket.batches == [1536, 100, 1536]
    assert not any(drops.values())


def test_a_batch_that_the_kernel_refuses_goes_singly(linux, make):
    (sender, drops), (receiver, _) = make(), make()
    sender.socket.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 1)  # segments must have checksums
    assert exchange(sender, receiver, 70, 100) == 70
    assert not any(drops.values())


@pytest.mark.parametrize("host", ["127.0.0.1", "127.9.10.99", "127.100.205.254"])
def test_a_read_names_its_sender(linux, make, host):
    (sender, _), (receiver, _) = make(host), make()
    assert receiver.receive() is None
    for payload in (b"", b"abc"):
        sender.socket.sendto(payload, ("127.0.0.1", receiver.port))
        assert select.select([receiver.socket], [], [], 30)[0]
        assert receiver.receive() == (len(payload), len(payload), (host, sender.port))


def test_what_the_kernel_will_not_send_has_a_reason(linux, make):
    sender, _ = make()
    assert send(sender, bytes(65_508), 65_508, sender.port) == 0
    assert sender.failure == "too_big"
    sender.close()
    assert send(sender, bytes(700), 100, sender.port) == 0
    assert (sender.failure, sender.receive()) == ("no_link", None)


def test_a_system_without_batching_talks_to_one_with_it(make, monkeypatch):
    batching, _ = make()
    monkeypatch.setattr(sys, "platform", "darwin")
    plain, _ = make()
    assert exchange(plain, batching, 9, 200) == exchange(batching, plain, 9, 200) == 9


@pytest.mark.parametrize(
    ("code", "reason"),
    [(errno.EAGAIN, "overload"), (errno.ENOBUFS, "overload"), (errno.ENETUNREACH, "no_link")],
)
def test_a_failed_send_has_a_reason(linux, make, code, reason):
    sender, _ = make(code=code, above=0)
    assert send(sender, bytes(700), 100, sender.port) == 0
    assert sender.failure == reason


def test_a_full_receive_buffer_is_counted_once_as_overload(linux, make):
    (sender, _), (receiver, drops) = make(), make()
    receiver.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
    for _ in range(100):
        send(sender, bytes(1000), 1000, receiver.port)
    read = len(list(iter(receiver.receive, None)))
    receiver.count_overflows()
    receiver.count_overflows()
    assert 0 < drops["overload"] == 100 - read


@pytest.mark.slow
def test_packets_above_a_real_mtu_still_arrive():
    need_root()
    need_tool("unshare", "ip")
    script = """if True:
        import subprocess
        from tests.routerd.data.test_udp import BatchSocket, exchange, no_drops
        subprocess.run("ip link set lo up mtu 1500".split(), check=True)
        ends = [BatchSocket("127.0.0.1", 0, no_drops()) for _ in range(2)]
        print([exchange(*ends, 20, size) for size in (1536, 1536, 1473, 1472)])
    """
    command = ["unshare", "--net", sys.executable, "-c", script]
    assert subprocess.check_output(command, cwd=ROOT) == b"[20, 20, 20, 1]\n"
