"""Reading battery logs as people have them."""

from prognoser.offline.logs.log import LoadColumn, Log
from prognoser.offline.logs.options import LogError, LogOptions
from prognoser.offline.logs.reader import read_log

__all__ = ["LoadColumn", "Log", "LogError", "LogOptions", "read_log"]
