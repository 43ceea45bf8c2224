"""Reading battery logs as people have them."""

from prognoser.learning.log import LoadColumn, Log, LogError
from prognoser.logs.options import LogOptions
from prognoser.logs.reader import read_log, read_log_bytes

__all__ = ["LoadColumn", "Log", "LogError", "LogOptions", "read_log", "read_log_bytes"]
