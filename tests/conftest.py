ORDER = {"models": 0, "samplers": 2, "bayesopt": 3}


def pytest_collection_modifyitems(items):
    """Each of two workers takes half. One then compiles the kernels while the other runs tests that need none."""
    items.sort(key=lambda item: ORDER.get(item.nodeid.removeprefix("tests/").partition("/")[0], 1))
