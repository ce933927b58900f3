"""What the commands that read tables may use of this package. A server never imports this."""

from oracle.tools.batch.matrix import run_matrix
from oracle.tools.batch.nearest import run_batch
from oracle.tools.planning.plan import run_plan
from oracle.tools.planning.survey import PlanRequest
from oracle.tools.tables.output.writer import check_output
from oracle.tools.tables.points import count_tables
from oracle.tools.tables.table import TableOptions
