"""The spread tables of Delegated Regulation 2015/35, as amended up to 2024."""

from tailcap.core.rules import Rule
from tailcap.regulatory.solvency2.rules.structure import SpreadTables, any_step, bands, by_step, per_year

# Step 4 jumps by 0.1 at 20 years: the amendment that mended step 1 printed 46.6.
_BOND = by_step(
    bands(0.9, (4.5, 0.5), (7, 0.5), (9.5, 0.5), (12, 0.5)),
    bands(1.1, (5.5, 0.6), (8.5, 0.5), (11, 0.5), (13.5, 0.5)),
    bands(1.4, (7, 0.7), (10.5, 0.5), (13, 0.5), (15.5, 0.5)),
    bands(2.5, (12.5, 1.5), (20, 1), (25, 1), (30, 0.5)),
    bands(4.5, (22.5, 2.5), (35, 1.8), (44, 0.5), (46.6, 0.5)),
    bands(7.5, (37.5, 4.2), (58.5, 0.5), (61, 0.5), (63.5, 0.5)),
)
_UNRATED = tuple(band for band in bands(3, (15, 1.7), (23.5, 1.2), (29.5, 1.2), (35.5, 0.5)) if band.lower != 15)
# This table was not amended with the bonds', so step 2 drops by 0.1 at 10 years.
_OTHER_SOVEREIGN = by_step(
    bands(0),
    bands(0),
    bands(1.1, (5.5, 0.6), (8.4, 0.5), (10.9, 0.5), (13.4, 0.5)),
    _BOND["2"],
    _BOND["3"],
    bands(4.5, (22.5, 2.5), (35, 1.8), (44, 0.5), (46.5, 0.5)),
)
_INFRASTRUCTURE = by_step(
    bands(0.64, (3.2, 0.36), (5, 0.36), (6.8, 0.36), (8.6, 0.36)),
    bands(0.78, (3.9, 0.43), (6.05, 0.36), (7.85, 0.36), (9.65, 0.36)),
    bands(1, (5, 0.5), (7.5, 0.36), (9.3, 0.36), (11.1, 0.36)),
    bands(1.67, (8.35, 1), (13.35, 0.67), (16.7, 0.67), (20.05, 0.36)),
)
_INFRASTRUCTURE_CORPORATE = by_step(
    bands(0.68, (3.38, 0.38), (5.25, 0.38), (7.13, 0.38), (9, 0.38)),
    bands(0.83, (4.13, 0.45), (6.38, 0.38), (8.25, 0.38), (10.13, 0.38)),
    bands(1.05, (5.25, 0.53), (7.88, 0.38), (9.75, 0.38), (11.63, 0.38)),
    bands(1.88, (9.38, 1.13), (15, 0.75), (18.75, 0.75), (22.5, 0.38)),
)
_STS_SENIOR = by_step(
    bands(1, (5, 0.6), (8, 0.6), (11, 0.6), (14, 0.6)),
    bands(1.2, (6, 0.7), (9.5, 0.5), (12, 0.5), (14.5, 0.5)),
    bands(1.6, (8, 0.8), (12, 0.6), (15, 0.6), (18, 0.6)),
    bands(2.8, (14, 1.7), (22.5, 1.1), (28, 1.1), (33.5, 0.6)),
    bands(5.6, (28, 3.1), (43.5, 2.2), (54.5, 0.6), (57.5, 0.6)),
    bands(9.4, (47, 5.3), (73.5, 0.6), (76.5, 0.6), (79.5, 0.6)),
)
_STS_NON_SENIOR = by_step(
    bands(2.8, (14, 1.6), (22, 1.6), (30, 1.6), (38, 1.6)),
    bands(3.4, (17, 1.9), (26.5, 1.5), (34, 1.5), (41.5, 1.5)),
    bands(4.6, (23, 2.3), (34.5, 1.6), (42.5, 1.6), (50.5, 1.6)),
    bands(7.9, (39.5, 4.7), (63, 3.2), (79, 3.2), (95, 1.6)),
    bands(15.8, (79, 8.8), (100, 0)),
    bands(26.7, (100, 0)),
)
_NON_STS = Rule(per_year(12.5, 13.4, 16.6, 19.7, 82, 100, 100), "Article 178(8)-(9)")

TABLES = SpreadTables(
    sts_guaranteed=Rule(any_step(bands(0)), "Article 180(10)"),
    resecuritisation=Rule(per_year(33, 40, 51, 91, 100, 100, 100), "Article 178(7), (9)"),
    sts_senior=Rule(_STS_SENIOR, "Article 178(3)"),
    sts_senior_unrated=Rule(
        {"unrated": bands(4.6, (23, 2.5), (35.5, 1.8), (44.5, 0.5), (47, 0.5))}, "Article 178(5)", "second_hand"
    ),
    sts_non_senior=Rule(_STS_NON_SENIOR, "Article 178(4)", "second_hand"),
    sts_non_senior_unrated=Rule({"unrated": _STS_SENIOR["5"]}, "Article 178(6)", "second_hand"),
    non_sts_senior=_NON_STS,
    non_sts_non_senior=_NON_STS,
    exempt=Rule(any_step(bands(0)), "Article 180(2)"),
    other_sovereign=Rule(_OTHER_SOVEREIGN, "Article 180(3)"),
    regional=Rule(any_step(_OTHER_SOVEREIGN["2"]), "Article 180(3a)", "second_hand"),
    covered=Rule(by_step(bands(0.7, (3.5, 0.5)), bands(0.9, (4.5, 0.5))), "Article 180(1)"),
    below_mcr=Rule(any_step(_BOND["5"]), "Article 180(5)"),
    infrastructure=Rule({**_INFRASTRUCTURE, "unrated": _INFRASTRUCTURE["3"]}, "Article 180(11)-(13)", "second_hand"),
    infrastructure_corporate=Rule(
        {**_INFRASTRUCTURE_CORPORATE, "unrated": _INFRASTRUCTURE_CORPORATE["3"]}, "Article 180(14)-(16)", "second_hand"
    ),
    bond=Rule(_BOND, "Article 176(3)"),
    unrated=Rule({"unrated": _UNRATED}, "Article 176(4)"),
)
