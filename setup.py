"""Hands the metadata in settings.ini to setuptools."""

import re
from configparser import ConfigParser, ExtendedInterpolation
from pathlib import Path

from setuptools import find_packages, setup

parser = ConfigParser(interpolation=ExtendedInterpolation())
parser.read_string(Path("settings.ini").read_text(encoding="utf-8"))
settings = parser["DEFAULT"]


def listed(key):
    """The entries of a list. A comma before a comparison belongs to a range of versions."""
    entries = re.split(r"\n|,(?!\s*[<>=!~])", settings[key])
    return [entry.strip() for entry in entries if entry.strip()]


setup(
    version=settings["version"],
    description=settings["description"],
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    author=settings["author"],
    license_expression=settings["license"],
    python_requires=f">={settings['min_python']}",
    install_requires=listed("requirements"),
    extras_require={
        key.removesuffix("_requirements"): listed(key) for key in settings if key.endswith("_requirements")
    },
    entry_points={"console_scripts": listed("console_scripts")},
    packages=find_packages(include=["xebnb", "xebnb.*"]),
    package_data={"": ["py.typed", "*.pyi"]},
)
