import pytest

from newtonmodel.files import read_model


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name, and read the file as a model."""

    def save_and_read(name, content, data=None):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(tmp_path / name, data)

    return save_and_read
