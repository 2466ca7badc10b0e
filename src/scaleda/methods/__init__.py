"""Strategies. Importing a method's module registers it."""

from scaleda.methods import classic, islands, maps, mcc, remeda, rp

__all__ = ["classic", "islands", "maps", "mcc", "remeda", "rp"]
