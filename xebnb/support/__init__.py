"""Errors, checks of options, units, files and progress: what every other package leans on."""
