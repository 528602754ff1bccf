import os

# Test workers share the cores, and no test may open a window.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")


def pytest_collection_modifyitems(items):
    """The long tests go first, so that neither worker is left alone with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("notebook") is None)
