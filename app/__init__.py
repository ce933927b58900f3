"""The HTTP service and the command line."""

VERSION = "0.3.0"
