import atexit
import os
import re
import shutil
import tempfile

import pytest
from hypothesis import settings

# One compile cache per run, which workers, notebooks and commands inherit.
if not (folder := os.environ.get("JAXALT_TEST_CACHE")):
    folder = os.environ["JAXALT_TEST_CACHE"] = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
os.environ["JAXALT_CACHE_DIR"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# Compiling takes most of the suite's time. These cases each compile a model of their own to check
# what a sibling case checks too, so they run with `pytest -m exhaustive`.
EXHAUSTIVE = (
    r"into_the_tails\[(generalized_\w+|inverse_gaussian|birnbaum_saunders|loglogistic|rayleigh)\]",
    r"hardest_samples\[(burr12|inverse_weibull|frechet)\]",
    r"published_data\[(appliance|bearing|device|insulating|mylar|tantalum)\w*/lognormal\]",
    r"published_data\[step\w*/exponential\]",
    r"reference_monte_carlo\[\w+/[24]\]",
    r"built_in_answers\[(cdf|log_survival|cumulative_hazard)\]",
    r"inverse_information\[power_lindley-",
    r"adhesive_bond\[stress2|finite_differences\[(pi|level)\]|any_time_unit\[None|plans\[problem12",
    r"test_two_stresses|test_free_inspections|test_a_middle_step|test_free_shares",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if re.search("|".join(EXHAUSTIVE), item.name):
            item.add_marker(pytest.mark.exhaustive)
