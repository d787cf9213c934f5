"""Applications at the edge of the backbone: hosts on a LAN, and the UDP gateway.

Both hand the backbone IP packets, so either can hear the other. Only `interface`, `device`,
`ethernet`, `netlink`, `namespace`, `gateway` and `status` do any I/O.
"""
