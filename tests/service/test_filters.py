from tests.service.line import body, detail, open_client, stored_ids


def test_verdicts_are_found_by_tags_and_time_of_tightening_over_pages(workspace):
    with open_client(workspace) as http:
        for n in range(8):
            tags = {"lot": f"A:{n % 2}", "shift": "late" if n < 6 else "early"}
            time = f"2022-03-0{9 - n}T00:30:00+01:00"
            posted = http.post("/v1/verdicts", json=body(str(n), tags=tags, recorded_at=time))
            assert posted.json()["tags"] == tags

        assert stored_ids(http, tag=["lot:A:1", "shift:late"], limit=1) == list("531")
        period = {"recorded_since": "2022-03-03", "recorded_until": "2022-03-07T00:00:00+01:00"}
        assert stored_ids(http, **period, limit=2) == list("345")
        assert stored_ids(http, **period, limit=2, after=0) == list("345")
        assert http.get("/v1/tags").json()["tags"]["lot"] == ["A:0", "A:1"]
        assert "KEY:VALUE" in detail(http.get("/v1/verdicts?tag=lot"), 422)
        assert "recorded_since" in detail(http.get("/v1/verdicts?recorded_since=May"), 422)
