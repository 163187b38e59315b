import gc

# Compiling and xarray make objects by the million, and the usual pace of collection costs a tenth of the tests' time.
gc.set_threshold(100_000, 20, 100)

ORDER = {"models": 0, "samplers": 2, "bayesopt": 3}


def pytest_collection_modifyitems(items):
    """Each of two workers takes half. One then compiles the kernels while the other runs tests that need none."""
    items.sort(key=lambda item: ORDER.get(item.nodeid.removeprefix("tests/").partition("/")[0], 1))
