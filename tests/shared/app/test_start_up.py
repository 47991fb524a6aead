"""A service that was left without its garbage collector would grow without bound."""

import gc

import pytest

from shared.app.start_up import lasting_imports


def test_collector_is_off_during_the_imports_and_on_again_even_if_one_fails():
    with pytest.raises(ImportError), lasting_imports():
        assert not gc.isenabled()
        raise ImportError

    assert gc.isenabled()


def test_nothing_is_kept_for_good_when_nothing_was_imported():
    _young = [[] for _ in range(1000)]
    frozen = gc.get_freeze_count()

    with lasting_imports():
        pass

    assert gc.get_freeze_count() <= frozen
