"""The search methods. Importing a method's module registers it under its names."""

from scaleda.methods import adaptive, auto, classic, differential, islands, maps, mcc, remeda, rp, surrogate

__all__ = ["adaptive", "auto", "classic", "differential", "islands", "maps", "mcc", "remeda", "rp", "surrogate"]
