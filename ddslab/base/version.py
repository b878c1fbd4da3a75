"""The release, for what ddslab stamps on its files."""

VERSION = "0.1.0"
