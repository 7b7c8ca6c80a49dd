"""Day count conventions, which turn a number of days into years."""

from tailcap.tables.cells.numbers import DAYS_PER_YEAR

ACT_365_25 = 365.25
"""For the time between two dates, so that n calendar years are within a day of n whatever their leap days."""
ACT_365 = DAYS_PER_YEAR
"""For a term that a rule, a template or a file gives in days."""
ACT_360 = 360
"""The money market's convention, where a request asks for it."""
