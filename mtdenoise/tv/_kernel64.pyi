from ._kernel import LANES as LANES
from ._kernel import scratch_rows as scratch_rows
from ._kernel import step as step
