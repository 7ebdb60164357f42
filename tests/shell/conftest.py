import matplotlib
import pytest
import town

matplotlib.use("agg")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The current folder, with the town's files in it."""
    monkeypatch.chdir(tmp_path)
    return town.write(tmp_path)


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """The town's files, for tests that only read them."""
    return town.write(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def holds(home):
    import epaowf

    return epaowf.validate(home / "town.toml", home / "holds.csv")
