"""The release's version, for the service too. It is here because the client must install without the service."""

# clients/openmct cannot read this file, so it has copies that tests/test_version.py checks.
__version__ = "0.3.0"
