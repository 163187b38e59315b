import gc

import pytest

# Compiling and xarray make objects by the million, and the usual pace of collection costs a tenth of the tests' time.
gc.set_threshold(100_000, 20, 100)

WITHOUT_KERNELS = ("tests/samplers/", "tests/bayesopt/data/", "tests/test_structure", "tests/released/test_surface")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each of two workers takes half. One then compiles the kernels while the other runs tests that need none."""
    items.sort(key=lambda item: not item.nodeid.startswith("tests/models/"))
    plain = [item for item in items if item.nodeid.startswith(WITHOUT_KERNELS)]
    others, half = [item for item in items if not item.nodeid.startswith(WITHOUT_KERNELS)], len(items) // 2
    items[:] = others[:half] + plain + others[half:]
