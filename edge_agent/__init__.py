"""Internal. The gateway agent: readings to intervals, intervals to scores, scores to reports."""

import os

# Official builds of onnxruntime report their use to Microsoft unless this is set before they load.
# A substation's gateway should talk to its brokers and to nobody else.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
