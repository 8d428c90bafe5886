"""Cache files that earlier versions wrote stay readable, and are written again unchanged."""

from string import Template

import pytest

from voltyard.adapters.feeds.awattar import Awattar
from voltyard.adapters.feeds.cache import FeedCache
from voltyard.adapters.feeds.energy_charts import EnergyCharts
from voltyard.adapters.feeds.entsoe import Entsoe
from voltyard.adapters.feeds.open_meteo import OpenMeteo

URL = "https://example.org/api"
STORED = Template(
    '{"format_version":1,"subject":"$key_hash","fetched_at":100.0,"last_attempt":200.0,"next_attempt":500.0,'
    '"misses":2,"spans":[[0.0,900.0,0.1]],"provisional_spans":[[900.0,1800.0,0.2]]}'
)
KEY_HASH_BY_PROVIDER = {
    Entsoe(URL, "DE-LU", "EUR", "any token"): "8de72fcea86d3289d292c08c3dc1bfbbe2f958fbe0bc5469d8f7a454d6d66c8c",
    EnergyCharts(URL, "DE-LU", "EUR"): "03ccf440acdd1e9d838188db6372219b6c92acfba73a093245d17e17e6eb833d",
    Awattar(URL, "DE-LU", "EUR"): "479e708b3739277682e67644142d54e77dfdc40e8e9f7b64b48aee62ef8f92cb",
    OpenMeteo(URL, 50.0, 9.0, 20.0, 0.0): "45558d6bf7f009084e948171cabbbeae6bf8bfacce5f3c456b2e95e42ed79f68",
}


@pytest.mark.parametrize("provider", KEY_HASH_BY_PROVIDER, ids=lambda provider: provider.name)
def test_a_stored_file_is_read_whole_and_written_back_the_same(tmp_path, provider):
    stored = STORED.substitute(key_hash=KEY_HASH_BY_PROVIDER[provider])
    path = tmp_path / "feed.json"
    path.write_text(stored)
    cache = FeedCache(path, provider.cache_key)

    state = cache.load()
    assert (state.final.values.tolist(), state.provisional.values.tolist()) == ([0.1], [0.2])
    assert (state.fetched_at, state.last_attempt, state.next_attempt, state.failures) == (100, 200, 500, 2)

    path.unlink()
    assert cache.save(state)
    assert path.read_text() == stored
