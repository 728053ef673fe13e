"""A pickle or a copy goes on as the original would, in this release and in later ones."""

import copy
import io
import pickle

import numpy as np
import pytest

from streamboot import OnlineBootstrap, Statistic, StreambootError
from streamboot.bootstrap.statistics import BUILT_IN
from streamboot.state.sections import FORMAT_VERSION
from tests.library.saved import CASES, FOLDER, HALF, feed, halfway


def the_rest(name, boot):
    windows = [boot.summary(), *feed(name, boot, HALF), *boot.flush()]
    numbers = np.hstack([np.hstack([w.n, w.estimate, w.lower, w.upper]) for w in windows])
    return numbers.tolist(), boot.rejected


def pickled(boot):
    return pickle.loads(pickle.dumps(boot))


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickled])
@pytest.mark.parametrize("name", CASES)
def test_a_duplicate_goes_on_alike_and_alone(name, duplicate):
    original = halfway(name)
    twin, wanted = duplicate(original), the_rest(name, halfway(name))
    assert the_rest(name, twin) == the_rest(name, original) == wanted


class Released(pickle.Unpickler):
    """Only the test's own module has another name now."""

    def find_class(self, module, name):
        return super().find_class(module.replace("tests.online", "tests.library"), name)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_what_a_release_pickled_opens(version):
    pickled = io.BytesIO((FOLDER / f"version-{version}.pickle").read_bytes())
    for name, boot in Released(pickled).load().items():
        fresh = halfway(name, boot.settings.grace)  # whose default was 0s before version 4
        (numbers, rejected), wanted = the_rest(name, boot), the_rest(name, fresh)
        assert (numbers, rejected) == (pytest.approx(wanted[0], rel=1e-5), wanted[1])


@pytest.mark.parametrize("statistic", [*BUILT_IN, *BUILT_IN.values()])
def test_every_built_in_statistic_pickles_as_plain_data(statistic):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert name == "OnlineBootstrap"
            return super().find_class(module, name)

    boot = OnlineBootstrap(statistic)
    assert repr(Strict(io.BytesIO(pickle.dumps(boot))).load()) == repr(boot)


def test_single_values_and_a_users_attributes_are_kept():
    boot = OnlineBootstrap(skip_nan=True)
    boot.label = "mine"
    for value in (1, 2, 6):
        boot.update(value)
    twin = pickled(boot)
    twin.update(np.nan)
    assert (twin.summary().estimate, twin.label, boot.rejected) == (3, "mine", {})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda state: state.update(version=FORMAT_VERSION + 1), "reads up to version"),
        (lambda state: state["series"]["sections"].update({31: b"new"}), "later release"),
        (lambda state: state["series"].update(waiting=(b"", b"")), "damaged"),
    ],
)
def test_what_cannot_be_read_whole_is_refused(change, words):
    change(state := halfway("waiting").__getstate__())
    with pytest.raises(StreambootError, match=words):
        OnlineBootstrap().__setstate__(state)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickled])
def test_a_statistic_made_of_lambdas_is_kept(duplicate):
    floor, values = 0.5, np.random.default_rng(0).normal(size=400)
    boot = OnlineBootstrap(Statistic.of("low", lambda x: [np.minimum(x, floor) ** 2], np.sqrt))
    boot.update(values[:200])
    twin = duplicate(duplicate(boot))
    twin.update(values[200:])
    assert twin.summary().estimate == pytest.approx(np.mean(np.minimum(values, floor) ** 2) ** 0.5)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickled])
def test_so_is_the_statistic_by_itself(duplicate):
    boot = OnlineBootstrap(duplicate(Statistic.of("rms", lambda x: [x * x], np.sqrt, scale="log")))
    boot.update([3.0, -4.0])
    assert (boot.settings.statistic, boot.summary().estimate) == ("rms", pytest.approx(12.5**0.5))
