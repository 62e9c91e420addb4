import pytest


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a file whose name says nothing about its format."""

    def write(content, name="data"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
