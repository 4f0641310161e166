import pytest

from tests.support.folders import Watch


@pytest.fixture
def watch(tmp_path):
    made = []

    def watch(**options):
        made.append(Watch(tmp_path, **options))
        return made[-1]

    yield watch
    for each in made:
        each.source.close()
        each.writer.close()
