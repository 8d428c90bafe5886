"""The package's public names, which it imports on first use."""

import pytest

import voltyard
from voltyard import api


def test_every_public_name_is_listed_and_comes_with_a_star_import():
    imported = {}
    exec("from voltyard import *", imported)
    del imported["__builtins__"]
    assert imported == {name: getattr(api, name) for name in api.__all__}
    assert {*imported, "__version__"} <= set(dir(voltyard))


def test_a_name_that_is_not_public_is_an_attribute_error():
    with pytest.raises(AttributeError, match="module 'voltyard' has no attribute 'run_history'"):
        _ = voltyard.run_history
