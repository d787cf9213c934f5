"""Load the folder that `aggcast export` wrote into Mininet, and open Mininet's prompt.

sudo /usr/bin/python3 mininet_export.py FOLDER
"""

import json
import subprocess
import sys
from pathlib import Path

from mininet.cli import CLI
from mininet.net import Mininet


def wire(net, routers):
    """Give each router a switch and a host, on the ports that its flows expect."""
    switches = {}
    for number, (name, router) in enumerate(routers.items(), 1):
        switches[name] = net.addSwitch(f"s{number}", datapath="user", protocols="OpenFlow15")
        host = net.addHost(f"h{number}", defaultRoute=f"dev h{number}-eth0")
        net.addLink(switches[name], host, port1=router["host"])
        # The userspace datapath does not fill in the checksums that a veth leaves open.
        host.cmd(f"ethtool -K {host.intf()} tx off")
        print(f"{host} and {switches[name]} are in {name}")
    for name, router in routers.items():
        for far, port in router["neighbours"].items():
            if name < far:
                far_port = routers[far]["neighbours"][name]
                link = net.addLink(switches[name], switches[far], port1=port, port2=far_port)
                for end in (link.intf1, link.intf2):
                    end.ifconfig("mtu 1600")  # room for the MPLS labels
    return switches


def main(folder):
    routers = json.loads((folder / "ports.json").read_text())["routers"]
    net = Mininet(controller=None)
    try:
        switches = wire(net, routers)
        net.start()
        for name, router in routers.items():
            for kind in ("groups", "flows"):  # a flow cannot name a group that is not there yet
                load = [f"add-{kind}", switches[name].name, folder / router[kind]]
                subprocess.run(["ovs-ofctl", "-O", "OpenFlow15", *load], check=True)
        CLI(net)
    finally:
        net.stop()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
