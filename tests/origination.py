"""A service that is set up for quotes and bookings."""

from tests.api_support import BANK

LOAN = {"exposure_class": "corporate", "obligor_id": "o1", "ead": 4e5, "pd": 0.01, "lgd": 0.45, "maturity": 2.5}
GROUP = {"name": "group", "by": "group_id", "max": 5e6}
POLICY = {"funding_rate": 0.03, "hurdle_rate": 0.12, "capital": {"run_id": "@live"}, "limits": [GROUP]}


class Bank:
    """A service with the label `live` and the policy `corporate`, under which the group g1 has room for 1,000,000."""

    def __init__(self, api):
        self.api = api
        self.label = self.move("2026-12-30")
        self.save()

    def move(self, as_of, *loans, name="live", content=BANK, **request):
        rows = "".join(f"{id},o1,g1,AG,Energy,corporate,400000,0.01,0.02,0.45,2.5,0.05,0.05\n" for id in loans)
        portfolio = self.api.upload(content + rows.encode(), as_of=as_of)
        runs = [self.api.run(model, portfolio)["id"] for model in ("creditriskplus", "irb")]
        return self.api.post_ok(f"/v1/labels/{name}", json={"run_ids": runs} | request)

    def save(self, **changes):
        self.api.post_ok(
            "/v1/assumptions", json={"kind": "pricing_policy", "name": "corporate", "value": POLICY | changes}
        )

    def quote(self, id=None, headers=None, *, loan=None, **request):
        request = {"policy": "corporate", "exposure": LOAN | {"id": id} | (loan or {}), "keep": True} | request
        return self.api.post_ok("/v1/pricing", 200, json=request, headers=headers)

    def try_booking(self, quote, headers=None, **request):
        return self.api.post("/v1/bookings", json={"quote_id": quote["run_id"]} | request, headers=headers)

    def book(self, id, headers=None, **request):
        return self.api.post_ok(
            "/v1/bookings", json={"quote_id": self.quote(id, headers, **request)["run_id"]}, headers=headers
        )

    def used(self):
        return self.api.read("/v1/limits", policy="corporate", key="g1")["items"][0]["used"]

    def statuses(self):
        return {each["loan_id"]: each["status"] for each in self.api.read("/v1/bookings")["items"]}

    def actions(self, target):
        return [(each["action"], each["actor"]) for each in self.api.read("/v1/audit", target=target)["items"][::-1]]
