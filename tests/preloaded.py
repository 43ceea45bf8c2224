"""What every process that `forking.py` starts has done already."""

import gc

import prognoser.api.server
import prognoser.cli  # noqa: F401
from prognoser.prognosis import warm_up

warm_up()
gc.freeze()
