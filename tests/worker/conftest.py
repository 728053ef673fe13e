import asyncio

import pytest

from tests.support.bench import Bench


@pytest.fixture
def bench(kafka, app_id, tmp_path):
    with asyncio.Runner() as runner:
        yield (made := Bench(kafka, app_id, tmp_path, runner))
        for task in made.tasks:
            made.close(task)
