"""Where the measured data is. It is not part of the project."""

import os
from pathlib import Path

VARIABLE = "MEASURED_DATA"
FOLDER = Path(os.environ.get(VARIABLE) or Path(__file__).resolve().parents[3] / "shared/data")
ABSENT = f"the measured data is absent; name its folder in ${VARIABLE}"
