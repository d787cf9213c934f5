"""Schemes made of whole trees. Start at `scheme.py`, which lists the rules of a paper."""
