"""Follows the interface of one name: as it flaps, vanishes, and comes back in a new namespace."""

import sys
from contextlib import AbstractContextManager, nullcontext, suppress

from routerd.hosts.ethernet import EthernetSocket
from routerd.hosts.namespace import inside, path_of
from routerd.hosts.netlink import Device, Netlink
from routerd.hosts.port import Port
from routerd.hosts.settings import LanSettings
from routerd.shell import StartError

_MAX_NAME_BYTES = 15


class NamedDevice:
    """Holds the sockets of an interface, which `refresh` may replace."""

    def __init__(self, interface: str, settings: LanSettings) -> None:
        """`interface` is NAME, or NAMESPACE/NAME. Raises StartError if it can never serve."""
        self.port: Port | None = None
        self.trouble = ""
        """Why there is no port."""
        self.device: Device | None = None
        self.kernel_addresses: list[int] = []
        self._interface = interface
        self._namespace, _, self._name = interface.rpartition("/")
        self._settings = settings
        self._check_name()
        try:
            self._open()
        except PermissionError:
            needs = "CAP_NET_RAW and CAP_SYS_ADMIN" if self._namespace else "CAP_NET_RAW"
            raise StartError(
                f"interface {interface!r} needs {needs}: run as root, or use `aggcast send` and "
                "`aggcast recv`, which need no privileges"
            ) from None
        except OSError as error:
            raise StartError(f"cannot open interface {interface!r}: {error.strerror}") from None
        if objection := self._objection(self.netlink.device(self._name)):
            self.close()
            raise StartError(objection)

    @property
    def moved(self) -> bool:
        """Whether the namespace's name has come to mean another, of which netlink says nothing."""
        return self._namespace_identity() not in (self._opened_in, None)

    def close(self) -> None:
        self.netlink.close()
        self.ethernet.socket.close()

    def news(self) -> tuple[bool, bool]:
        return self.netlink.news(self._name, self.device)

    def refresh(self) -> bool:
        """Look again, and say whether the link was broken meanwhile, however briefly."""
        before, self.port = self.device, None
        try:
            self.device = device = self.netlink.device(self._name)
            if (device and self.ethernet.has_lost(device)) or self.moved:
                old = self.netlink, self.ethernet.socket
                self._open()
                for each in old:
                    each.close()
                before, self.device = None, self.netlink.device(self._name)
            self._take_up(self.device)
        except OSError as error:  # it went while we looked, and netlink will say so
            self.trouble = f"cannot use interface {self._interface!r}: {error.strerror}"
        return not (
            before and self.device and before.carrier_changes == self.device.carrier_changes
        )

    def _take_up(self, device: Device | None) -> None:
        self.trouble = self._objection(device)
        if device is None or self.trouble:
            return
        addresses = self.netlink.addresses()
        self.kernel_addresses = [each.address for _, each in addresses]
        self.ethernet.listen(device, self._settings.unicast, self.kernel_addresses)
        if not device.up:
            self.trouble = f"interface {self._interface!r} is down; `ip link set` brings it up"
        elif not device.running:
            self.trouble = f"interface {self._interface!r} has no carrier; check its other end"
        else:
            own = (each for number, each in addresses if number == device.number)
            self.port = Port(device.station, self._mtu(device), (*self._settings.addresses, *own))

    def _mtu(self, device: Device) -> int:
        """A veth drops what exceeds the MTU of its other end."""
        peer = self.netlink.device("", *device.peer) if device.peer else None
        return min(device.mtu, peer.mtu) if peer else device.mtu

    def _objection(self, device: Device | None) -> str:
        interface = repr(self._interface)
        if device is None:
            return f"there is no interface {interface}; `ip link` lists them"
        if not device.ethernet:
            return f"interface {interface} is not Ethernet; use a veth pair or a tap"
        if device.master and device.master_kind != "vrf":
            master = self.netlink.device(number=device.master)
            name = repr(master.name) if master else "it"
            return (
                f"interface {interface} is a port of the {device.master_kind or 'device'} {name}, "
                f"which takes its frames; name {name} instead"
            )
        return ""

    def _check_name(self) -> None:
        namespace, name = self._namespace, self._name
        if sys.platform != "linux":
            raise StartError("a host-facing interface needs Linux; `send` and `recv` work anywhere")
        if namespace and ("/" in namespace or not path_of(namespace).is_file()):
            raise StartError(f"there is no network namespace {namespace!r}; `ip netns` lists them")
        # The kernel would cut a name short, or at a colon, and so find another interface.
        if not 0 < len(name.encode(errors="replace")) <= _MAX_NAME_BYTES or {":", "\0"} & set(name):
            raise StartError(self._objection(None))

    def _open(self) -> None:
        identity = self._namespace_identity()
        place: AbstractContextManager[None] = nullcontext()
        if self._namespace:
            place = inside(self._namespace)
        with place:
            self.ethernet, self.netlink = EthernetSocket(), Netlink()
        self._opened_in = identity

    def _namespace_identity(self) -> int | None:
        if self._namespace:
            with suppress(OSError):
                return path_of(self._namespace).stat().st_ino
        return None
