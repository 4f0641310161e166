from amr2_edge.demo import finding, screen


def test_the_demo_finds_coins_that_it_was_not_taught(edge_models, tmp_path):
    search = finding.search(edge_models[0], tmp_path)
    assert search.coins_found >= 11
    assert len(search.places) <= search.coins_found + 1
    assert screen.found(search).plain.count("(+)") == len(search.places)

    missed = screen.found(search._replace(places=[(0, 0), (1, 1)], coins_found=0)).plain
    assert "0 of 12 coins, and 2 false" in missed
