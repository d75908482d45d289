from forensics.conftest import replay  # noqa: F401
