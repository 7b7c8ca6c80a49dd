"""One table of rules for each regime."""

from tailcap.regulatory.solvency2.rules.qis5 import QIS5
from tailcap.regulatory.solvency2.rules.regulation_2015 import REGULATION_2015
from tailcap.regulatory.solvency2.rules.regulation_2027 import REGULATION_2027

REGIMES = {"qis5": QIS5, "2015": REGULATION_2015, "2027": REGULATION_2027}
