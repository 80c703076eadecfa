"""Measured shots, from files and from objects."""
