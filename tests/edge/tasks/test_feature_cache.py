"""Teaching again does not send a slow model the pictures that it has seen."""

import os

import numpy as np
import pytest

import amr2
from amr2_edge.lanes.client import Client
from amr2_edge.tasks import feature_cache
from amr2_edge.tasks.feature_cache import cached
from amr2_edge.tasks.relighting import made_up_for, steadily_to_be_relit
from amr2_shared.features import Block, Features
from tests.support.colours import WORDS, lamp

BLOCKS = (Block("mean", 0, 3), Block("deviation", 0, 2))
SEEN = Features.unpack(BLOCKS, bytes([127, 10, 200, 10, 127]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(feature_cache, "cache_folder", lambda: tmp_path / "features")
    return tmp_path / "features"


def is_asked(picture, features_id="one build"):
    asked = []
    found = cached(features_id, picture, lambda: asked.append(picture) or SEEN)
    assert found.blocks == BLOCKS
    assert np.array_equal(found.values, SEEN.values)
    return bool(asked)


def test_teaching_again_asks_only_about_what_is_new(edge_models, words_server, monkeypatch):
    sent, features = [], Client.features

    def counted(client, data, model, limit_s):
        sent.append(model.name)
        return features(client, data, model, limit_s)

    def teach():
        sent.clear()
        task = amr2.teach(
            examples, models=edge_models[:1], servers=[words_server.url], descriptions=WORDS
        )
        return task.heads[-1], sent.count("siglip2")

    monkeypatch.setattr(Client, "features", counted)
    examples = {"stop": [lamp("red", 1), lamp("red", 2)], "go": [lamp("green", n) for n in (3, 4)]}
    (first, at_first), (second, again) = teach(), teach()
    assert (at_first, again) == (4 + made_up_for(4), 0)
    assert np.array_equal(first.weights, second.weights)
    assert np.array_equal(first.any_light.span, second.any_light.span)


def test_one_more_example_changes_few_of_the_relit_copies():
    def copies(pictures):
        places = steadily_to_be_relit([each[0] % 2 for each in pictures], pictures.__getitem__)
        return [pictures[place] for place in places]

    pictures = [bytes([number]) for number in range(120)]
    before = copies(pictures[:100])
    assert set(before) == set(pictures[:100])
    assert copies(pictures[:100][::-1]) == before
    after = (copies([new, *pictures[:100]]) for new in pictures[100:])
    changed = [sum(a != b for a, b in zip(before, each, strict=True)) for each in after]
    assert np.mean(changed) < 0.1 * len(before)


def test_another_build_is_asked_anew():
    assert [is_asked(b"a"), is_asked(b"a"), is_asked(b"a", "another")] == [True, False, True]


def test_a_damaged_or_unwritable_cache_costs_only_time(folder):
    folder.write_text("in the way")
    assert [is_asked(b"a"), is_asked(b"a")] == [True, True]
    folder.unlink()
    is_asked(b"a")
    (file,) = folder.glob("*/*")
    for damaged in (b"", file.read_bytes()[:-1], file.read_bytes()[:-1] + b"x"):
        file.write_bytes(damaged)
        assert [is_asked(b"a"), is_asked(b"a")] == [True, False]


def test_it_is_bounded_and_keeps_what_was_used_last(folder, monkeypatch):
    monkeypatch.setattr(feature_cache, "_FOLDERS", 1)
    monkeypatch.setattr(feature_cache, "_MOST_IN_A_FOLDER", 2)
    assert [is_asked(b"a"), is_asked(b"b")] == [True, True]
    for file in folder.glob("*/*"):
        os.utime(file, (0, 0))
    assert [is_asked(b"a"), is_asked(b"c"), is_asked(b"a")] == [False, True, False]
    assert len(list(folder.glob("*/*"))) == 2
