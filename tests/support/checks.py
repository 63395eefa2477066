import numpy as np


def assert_close(found, expected, tolerance=1e-5):
    """Equal to within a share of the largest expected value."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert found.shape == expected.shape
    slack = tolerance * np.abs(expected).max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=slack, equal_nan=False)


def assert_same_equilibrium(found, expected, tolerance=1e-5):
    for name in ("capacity", "supply", "prices", "flows"):
        assert_close(getattr(found, name), getattr(expected, name), tolerance)


def files_in(folder):
    """Every file under a folder, with its content."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
