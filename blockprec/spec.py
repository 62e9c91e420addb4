"""The names of preconditioners, under their released import path."""

from blockprec.preconditioners.spec import Spec, parse_spec

__all__ = ["Spec", "parse_spec"]
