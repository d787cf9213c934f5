"""Kept for one test of the dissector."""

from routerd.addresses import text as dotted

__all__ = ["dotted"]
