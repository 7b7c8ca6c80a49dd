"""With this folder on PYTHONPATH, `flat_charge` is found as if it stood in `tailcap/economic`."""

from pathlib import Path

import tailcap.economic

tailcap.economic.__path__.append(str(Path(__file__).parent))
