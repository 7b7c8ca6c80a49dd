"""A plain loan and a plain bank, for tests to vary."""

from tailcap.core.bookings import Bookings
from tailcap.core.context import Context
from tailcap.core.errors import parse
from tailcap.core.sources import MemorySources
from tailcap.portfolio.records import portfolio_from_records
from tailcap.pricing import QUOTE, propose_booking
from tests.support import run, run_query

LOAN = {"exposure_class": "corporate", "ead": 1_000_000, "pd": 0.01, "lgd": 0.45, "maturity": 5}
BANK = {"funding_rate": 0.03, "operating_cost": 0.004, "hurdle_rate": 0.12, "capital": {"regime": "crr3"}}


def quote(exposure=None, sources=None, **request):
    return run_query("pricing", {"exposure": LOAN | (exposure or {})} | BANK | request, sources)


def column(response, name):
    return [period[name] for period in response["periods"]]


def codes(response):
    return {notice["code"] for notice in response["warnings"]}


class Lender:
    """A portfolio in memory, with a run of `model` on it if one is named, against which loans are quoted and booked."""

    def __init__(self, exposures, model=None, **parameters):
        self.sources = MemorySources()
        if model is None:
            self.id, self.policy = "book", BANK | {"portfolio_id": "book"}
            self.sources.portfolios["book"] = portfolio_from_records(exposures)
        else:
            self.run = run(model, {"exposures": exposures} | parameters, self.sources)
            self.id, self.policy = self.run.id, BANK | {"capital": {"run_id": self.run.id}}

    def quote(self, exposure, **request):
        return run_query("pricing", self.policy | {"exposure": exposure} | request, self.sources)

    def propose(self, exposure, **request):
        parsed = parse(QUOTE.request, self.policy | {"exposure": exposure} | request)
        return propose_booking(parsed, f"booking {len(self.bookings)}", Context(self.sources)).booking

    def book(self, exposure, **request):
        self.hold([*self.bookings, booking := self.propose(exposure, **request)])
        return booking

    def cancel(self, booking):
        self.hold([each for each in self.bookings if each is not booking])

    def hold(self, bookings):
        self.sources.booked[self.id] = Bookings(bookings, self.sources.bookings(self.id))

    @property
    def bookings(self):
        return self.sources.bookings(self.id).loans
