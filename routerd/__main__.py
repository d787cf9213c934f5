"""`aggcast-routerd`. It uses argparse, not typer, to keep a router small."""

import argparse
from collections.abc import Sequence
from contextlib import suppress

from routerd.addresses import is_host
from routerd.daemon import RouterOptions, serve
from routerd.hosts.port import InterfaceAddress
from routerd.hosts.settings import IgmpSettings
from routerd.shell import add_daemon_flags, port_number, run_daemon, whole_number


def _host_and_port(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host:
        raise argparse.ArgumentTypeError(f'"{text}" is not HOST:PORT')
    return host, port_number(port)


def _setting(text: str) -> tuple[str, float]:
    key, _, value = text.partition("=")
    try:
        return key, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{text}" is not KEY=NUMBER') from None


def _address(text: str) -> InterfaceAddress:
    with suppress(ValueError):
        if "/" in text and is_host((parsed := InterfaceAddress.parse(text)).address):
            return parsed
    raise argparse.ArgumentTypeError(f'"{text}" is not an address and length such as 10.0.1.1/24')


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aggcast-routerd", description="One router. Its manager tells it everything else."
    )
    add = parser.add_argument
    add("--name", required=True, help="its name in the manager's topology")
    add("--manager", required=True, type=_host_and_port, metavar="HOST:PORT", help="control port")
    for use in ("data", "metrics"):
        add(f"--{use}-port", type=port_number, default=0, help="default: any free port")
    add("--capacity", type=whole_number, help="hold no more entries, whatever the manager says")
    add("--interface", metavar="[NAMESPACE/]NAME", help="serve hosts there; needs CAP_NET_RAW")
    keys = ", ".join(IgmpSettings._fields)
    add("--igmp", type=_setting, action="append", default=[], metavar="KEY=NUMBER", help=keys)
    add("--forward-ttl1", action="store_true", help="forward what hosts send with TTL 1")
    add("--unicast", action="store_true", help="forward unicast on the interface too")
    own = "the router's own on the interface, which the kernel does not have; needs --unicast"
    add("--address", type=_address, action="append", default=[], metavar="IP/LENGTH", help=own)
    agent = "forward nothing, and keep that Open vSwitch bridge of a lab filled"
    add("--switch", nargs=3, metavar=("FOLDER", "NAMESPACE", "INDEX"), help=agent)
    add_daemon_flags(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = vars(parser.parse_args(argv))
    try:
        arguments["igmp"] = IgmpSettings.of(dict(arguments["igmp"]))
    except ValueError as error:
        parser.error(str(error))
    arguments["addresses"] = tuple(arguments.pop("address"))
    if arguments["addresses"] and not arguments["unicast"]:
        parser.error("--address needs --unicast")
    if arguments["unicast"] and not arguments["interface"]:
        parser.error("--unicast needs --interface")
    lifeline = arguments.pop("lifeline")
    run_daemon(lambda: serve(RouterOptions(**arguments)), lifeline)


if __name__ == "__main__":
    main()
