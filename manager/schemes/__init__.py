"""The schemes, one to a file, and the user's choice among them."""

from manager.schemes.choice import SchemeChoice, parse_settings
from manager.schemes.loading import scheme_class, scheme_names

__all__ = ["SchemeChoice", "parse_settings", "scheme_class", "scheme_names"]
