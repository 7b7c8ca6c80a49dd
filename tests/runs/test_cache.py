import time
from concurrent.futures import ThreadPoolExecutor

from tailcap.store.bundles import StoredTable
from tests.api_support import IRB


def test_simultaneous_callers_share_one_run_one_table_and_one_derived_value(api, monkeypatch):
    id, read, built = api.post_ok("/v1/irb", json=IRB)["id"], StoredTable.read, []

    def slowly(what, value):
        built.append(what)
        time.sleep(0.05)
        return value

    def use(_):
        run = api.service.cache.load_run(id)
        return run, run.tables["rows"].height, run.memo("key", lambda: slowly("memo", object()))

    monkeypatch.setattr(StoredTable, "read", lambda table: slowly("table", read(table)))
    with ThreadPoolExecutor(16) as threads:
        assert len(set(threads.map(use, range(16)))) == 1
    assert built == ["table", "memo"]


def test_other_work_does_not_displace_a_run_that_is_quoted_against(api):
    service = api.service
    service.settings = service.settings.model_copy(update={"request_workers": 1})
    inline, (first, *others) = service.for_inline_work(), [api.post_ok("/v1/irb", json=IRB)["id"] for _ in range(18)]
    quoted = inline.for_queries().cache.load_run(first)
    for id in others:
        inline.cache.load_run(id)
    assert inline.for_queries().cache.load_run(first) is quoted
