from types import SimpleNamespace

from streamboot.pipeline.intake import Intake
from streamboot.pipeline.messages import Output
from streamboot.settings import load_config
from streamboot.worker.notices import Notices
from tests.support.extraction import batch_of


def _logged(caplog, messages, **settings):
    config = load_config({"monitor": [settings]})
    notices, output = Notices(config), Output()
    intake = Intake(config.monitors[0], output)
    for _ in range(3):
        intake.events(batch_of(messages), 0)
        tallies = {"mean": intake.tally}
        notices.on_checkpoint(
            SimpleNamespace(output=output.take(), tallies=tallies, topic="t", partition=0)
        )
    return [(record.levelname, record.getMessage()) for record in caplog.records]


def test_a_wrong_field_is_told_once_with_those_that_exist(caplog):
    ((level, text),) = _logged(caplog, [{"sym": "A", "price": 1}] * 50, value="prise")
    assert level == "ERROR"
    assert text.endswith("no field 'prise' (did you mean 'price'?); the record has sym, price")


def test_a_few_rejects_are_a_warning(caplog):
    ((level, text),) = _logged(caplog, [{"v": 1}, [{"v": "x"}, {"v": 1}] * 20], value="v")
    assert level == "WARNING"
    assert "20 rejected as not_a_number" in text


def test_a_filter_that_matches_nothing_says_what_it_found(caplog):
    ((_, text),) = _logged(caplog, [{"e": "aggTrade"}], value="v", where="e == 'trade' or x > 1")
    assert text.endswith("nothing yet: e is 'aggTrade'; no field 'x'; the record has e")


def test_a_filter_that_matches_is_not_remarked_on(caplog):
    assert not _logged(caplog, [{"v": 1}, {"v": 2}], value="v", where="v > 1")
