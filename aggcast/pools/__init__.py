"""Mapping the segments of a VXLAN fabric onto a small pool of underlay multicast groups."""
