from prometheus_client.parser import text_string_to_metric_families

from tests.service.line import body, open_client


def series(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_series_are_there_before_their_first_use_and_after_a_restart(workspace):
    with open_client(workspace) as http:
        assert series(http)["tqml_requests_total", "/v1/verdicts", "503"] == 0
        assert series(http)["tqml_verdicts_total", "default", "nok"] == 0
        http.post("/v1/verdicts", json=body())
        before = series(http)
    with open_client(workspace) as http:
        after = series(http)

    for found in (before, after):
        assert found["tqml_verdicts_total", "lamp", "nok"] == found["tqml_alarms", "lamp"] == 0
    last = "tqml_last_curve_timestamp_seconds", "lamp"
    assert abs(after[last] - before[last]) < 60
